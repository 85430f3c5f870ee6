"""Verification, the Result, and its output forms."""
