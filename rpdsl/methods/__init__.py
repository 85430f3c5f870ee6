"""Ways to solve a Problem, most of which take several solves."""
