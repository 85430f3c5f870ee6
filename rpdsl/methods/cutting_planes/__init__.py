"""Finding the few cuts that stand for a large semidefinite constraint."""
