"""The opponents over time: controllers, which decide frame by frame, and their tuning."""
