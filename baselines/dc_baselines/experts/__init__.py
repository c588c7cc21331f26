"""Experts that act in the environment."""
