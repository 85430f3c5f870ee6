"""Solution polishing: round a solver's integers, fix them, and solve for the continuous columns again.

A mixed-integer solver meets integrality and the rows only to its tolerances, and a big-M magnifies the error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.bounds import checked
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Solution
from rpdsl.backends.program import ConeProgram


def polished(
    program: ConeProgram, found: Solution, clock: Clock, solve: Callable[[ConeProgram, Clock], Solution]
) -> Solution:
    """Fix the integers of `found` at their rounded values, and `solve` for the rest again."""
    if found.x is None:
        return found
    x = np.where(program.integer, np.round(found.x) + 0.0, found.x)
    fixed = replace(
        program,
        lower=np.where(program.integer, x, program.lower),
        upper=np.where(program.integer, x, program.upper),
        integer=np.zeros_like(program.integer),
    )
    again = solve(fixed, clock.with_grace())
    if again.status == "optimal" and again.x is not None:
        x = np.where(program.integer, x, again.x)
    if not program.integer.any() and again.status == "optimal":
        return replace(found, x=x, bound=again.bound, duals=again.duals)
    return checked(Solution(found.status, x, found.bound), program.objective(x))


def guessed_integers(program: ConeProgram, start: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The integer columns for which `start` has a number, and those numbers, rounded and within bounds."""
    if start is None:
        return np.zeros(0, dtype=int), np.zeros(0)
    columns = np.flatnonzero(program.integer & np.isfinite(start))
    limits = (
        np.ceil(program.lower[columns] - tolerances.EPSILON),
        np.floor(program.upper[columns] + tolerances.EPSILON),
    )
    return columns, np.clip(np.round(start[columns]), *limits)
