"""The environments over time."""
