"""Portfolio quantities: each has a cone form and a plain NumPy value."""
