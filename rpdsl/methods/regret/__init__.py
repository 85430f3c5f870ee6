"""Minimising the largest shortfall from the best in hindsight."""
