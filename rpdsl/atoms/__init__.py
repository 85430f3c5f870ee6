"""The functions that may be applied to portfolio expressions, by disciplined convex programming."""
