"""Solvers. They know cones and integers, and nothing of portfolios."""

from rpdsl.backends.interface import Backend, Options, Solution
from rpdsl.backends.program import Cone, ConeProgram

__all__ = ["Backend", "Cone", "ConeProgram", "Options", "Solution"]
