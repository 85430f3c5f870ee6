"""The cone program as a Pyomo model, and back."""
