"""Histories of returns, and the statistics estimated from them."""
