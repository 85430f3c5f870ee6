"""Names, shapes and convexity: from an AST and its data to a Problem."""
