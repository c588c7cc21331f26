"""The fixed test instances."""
