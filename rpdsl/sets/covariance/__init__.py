"""Uncertainty sets for the covariance."""
