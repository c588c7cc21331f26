"""Minari datasets of an expert's demonstrations."""
