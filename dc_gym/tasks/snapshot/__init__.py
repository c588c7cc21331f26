"""The paper's task: associate the users of one instance, move by move."""
