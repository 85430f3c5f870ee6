"""Uncertainty sets. Each has a robust counterpart and, independent of it, the worst case for given weights."""
