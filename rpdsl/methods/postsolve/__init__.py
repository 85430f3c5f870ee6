"""What is worked out once a method has a portfolio: whether it is proven optimal, and its shadow prices."""
