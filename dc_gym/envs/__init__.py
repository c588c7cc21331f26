"""The Gymnasium shells around a task's batch of episodes. They know no task by name."""
