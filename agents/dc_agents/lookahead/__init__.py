"""The kind "lookahead": a local search on each frame, which learns what a move is worth later."""
