"""The kinds "graph" and "per-user": a graph network that scores an environment's actions."""
