"""Uncertainty sets: each has a counterpart and, apart from it, a worst case for given weights."""
