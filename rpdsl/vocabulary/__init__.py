"""The one table of built-in names."""
