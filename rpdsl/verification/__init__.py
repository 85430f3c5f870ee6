"""From a solver's point to orders, checked in NumPy against every rule and worst case."""
