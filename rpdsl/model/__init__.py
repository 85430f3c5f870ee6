"""From a Problem to a cone program, and from that to Pyomo and to files."""
