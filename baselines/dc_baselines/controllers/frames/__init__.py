"""The opponents over frames, and their ceiling."""
