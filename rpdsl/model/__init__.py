"""From a Problem to a cone program, its Pyomo model and exported files."""
