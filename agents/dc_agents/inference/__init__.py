"""Trained policies as solvers, compiled and with no torch."""
