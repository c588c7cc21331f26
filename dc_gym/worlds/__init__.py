"""Association over time: worlds give traces, and a trace is played frame by frame."""
