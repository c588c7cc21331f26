"""Checks, settings and files, which know nothing of networks."""
