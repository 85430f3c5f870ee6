"""Solving a wide continuous program on the columns that can enter, and checking the rest by their duals."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.clarabel_adapter import estimate, solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Solution
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.presolve.restriction import Restrictor
from rpdsl.backends.program import ConeProgram

_FEWEST_COLUMNS = 150
_HEAVY = 40
"""A column with this many coefficients is worth leaving out."""
_BATCH = 30
_MOST_ROUNDS = 12
_CROWDED = 0.85
_PRICE_NOISE = 1e-9


def solve_on_working_set(program: ConeProgram, clock: Clock) -> Solution | None:
    """The optimum, if most of the dense nonnegative columns prove to be zero there; otherwise None."""
    count, height = len(program.cost), len(program.constant)
    if count < _FEWEST_COLUMNS or "semidefinite" in program.features:
        return None
    lengths = np.bincount(program.matrix.indices, minlength=count)
    if program.quadratic is not None:
        lengths += np.diff(program.quadratic.indptr)
    heavy = np.flatnonzero((program.lower == 0) & (program.upper > 0) & (lengths >= _HEAVY))
    if len(heavy) < _FEWEST_COLUMNS or lengths[heavy].sum() < 0.7 * lengths.sum():
        return None
    restrictor = Restrictor(program, Inequalities.of(program, np.diff(program.matrix.indptr) == 1))
    parked = heavy[program.cost[heavy].argsort(kind="stable")[_BATCH:]]
    accurate = False
    for _ in range(_MOST_ROUNDS):
        if clock.expired or 2 * len(parked) < len(heavy):
            break
        upper = program.upper.copy()
        upper[parked] = 0.0
        small = restrictor.restrict(Box(program.lower, upper))
        solution = solve_continuous(small.program.program(), clock) if accurate else None
        point, duals = (solution.x, solution.duals) if solution else estimate(small.program, clock, 1e-6)
        if duals is None:
            break
        x, duals = program.lower.copy(), small.all_duals(duals, height)
        prices = -(duals @ program.matrix)
        if point is not None:
            x[small.columns] = point
            prices += program.cost + restrictor.quadratic_times(x)
        if entering := (prices[parked] < -_PRICE_NOISE).sum():
            working = x[np.setdiff1d(heavy, parked, assume_unique=True)]
            is_all_used = (working > 1e-3 * working.mean()).mean() > _CROWDED
            if len(working) > _BATCH and is_all_used and entering > _CROWDED * len(parked):
                break  # the optimum is spread over most columns
            # Those about to enter come along, which saves a round.
            most = max(_BATCH, (len(heavy) - len(parked)) // 2)
            parked = parked[prices[parked].argsort()[min(entering + 5, most) :]]
            accurate = entering < _BATCH // 3 and point is not None
        elif solution:
            return Solution("optimal", x, solution.bound, duals)
        else:
            accurate = True
    return None
