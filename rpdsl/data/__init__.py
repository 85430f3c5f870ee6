"""Table readers and estimators."""
