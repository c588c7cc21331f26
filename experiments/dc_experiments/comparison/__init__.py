"""Running methods side by side, and the figures that come of it."""
