"""Uncertainty sets for a factor model's means and loadings."""
