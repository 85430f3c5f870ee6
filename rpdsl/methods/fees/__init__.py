"""Stops a solver from paying fees on purpose: fees leave less to invest, which lowers any risk."""
