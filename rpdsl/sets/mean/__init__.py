"""Uncertainty sets for the mean."""
