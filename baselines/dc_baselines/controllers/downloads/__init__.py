"""The opponents for downloads."""
