"""The tasks. Each is one folder, whose `task.py` holds the record that the rest of the product sees."""
