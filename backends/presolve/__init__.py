"""What is done to a program before a solver sees it, and undone on its solution."""
