"""Sizing radii by sensitivity, and the slopes of the optimum in them."""
