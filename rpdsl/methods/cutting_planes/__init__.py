"""Cutting planes that replace the large semidefinite constraint of a worst-case covariance."""
