"""Association over time: users move, come and go, and a change or a stall has a cost."""
