"""The scorer: one small network for every row of an observation that has a row for each action."""
