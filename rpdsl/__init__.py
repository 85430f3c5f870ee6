"""Robust portfolio optimisation from a declarative spec."""
