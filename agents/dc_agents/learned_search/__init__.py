"""The kind "learned-search": a local search on one instance, whose order of moves is learned."""
