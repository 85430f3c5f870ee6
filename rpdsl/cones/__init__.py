"""Affine expressions and a builder of cone programs."""
