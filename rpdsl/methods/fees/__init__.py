"""Keeping a fee from ever being a gain."""
