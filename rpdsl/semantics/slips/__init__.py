"""Warnings for specs that are valid, but most likely not what their author meant."""
