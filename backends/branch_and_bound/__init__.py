"""Branch and bound on cone relaxations."""
