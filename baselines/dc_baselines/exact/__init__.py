"""The programs and bounds behind `milp` and `upper_bound`."""
