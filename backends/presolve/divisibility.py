"""The GCD test: proving infeasibility from the greatest common divisor of an equation's coefficients.

Divided by that divisor, the integer columns' part of the equation is an integer. Its least and greatest values
over the continuous relaxation are solved for, and the program is infeasible if no integer lies between them.

If every lot costs a multiple of 500 and the budget leaves from 99,850 to 99,950 to spend, no choice of lots
will do. Branching on one count at a time shows that only by trying them all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.clarabel_adapter import solve_continuous, without_objective
from rpdsl.backends.clock import Clock
from rpdsl.backends.program import ConeProgram

_LARGEST_DENOMINATOR = 1000
_MOST_EQUATIONS = 2
_MOST_VALUES = 1e5
"""A sum with more values than this is as good as continuous."""
_MARGIN = 1e-6  # each end of the range is widened by this share, for the error of its solve


def has_indivisible_equation(program: ConeProgram, clock: Clock) -> bool:
    """Whether the relaxation confines some integer-valued sum strictly between two consecutive integers."""
    if not (program.upper - program.lower > 1)[program.integer].any():
        return False
    for multiples in _integer_sums(program):
        size = abs(multiples) @ np.where(multiples != 0, program.upper - program.lower, 0.0)
        if not 0 < size < _MOST_VALUES:
            continue
        least, negated_most = (
            solve_continuous(replace(without_objective(program), cost=sign * multiples / size), clock).bound
            for sign in (1.0, -1.0)
        )
        if np.ceil((least - _MARGIN) * size) > np.floor((_MARGIN - negated_most) * size):
            return True
    return False


def _integer_sums(program: ConeProgram) -> Iterator[np.ndarray]:
    """The integers' part of the first long equations, divided by the common divisor of their coefficients.

    A continuous column that an equation of two terms ties to an integer stands for that integer.
    """
    equations, count = program.matrix[np.flatnonzero(program.rows("zero"))], len(program.cost)
    lengths = np.diff(equations.indptr)
    stands_for = {column: (column, 1.0) for column in np.flatnonzero(program.integer)}
    for start in equations.indptr[:-1][lengths == 2]:
        pair = start + np.argsort(program.integer[equations.indices[start : start + 2]])
        (tied, integer), (own, other) = equations.indices[pair], equations.data[pair]
        if program.integer[integer] and own:
            stands_for.setdefault(tied, (integer, -other / own))
    integers, factors = zip(*stands_for.values(), strict=True)
    substitution = sparse.csr_array((factors, (list(stands_for), integers)), shape=(count, count))
    sums = equations[np.flatnonzero(lengths > 2)[:_MOST_EQUATIONS]] @ substitution
    for row in np.flatnonzero(np.diff(sums.indptr) > 1):
        coefficients = sums[[row]].toarray()[0]
        ratios = coefficients / abs(coefficients[coefficients != 0]).min(initial=np.inf)
        denominator = 1
        for ratio in np.unique(ratios):
            denominator = math.lcm(
                denominator, Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR).denominator
            )
            if denominator > _LARGEST_DENOMINATOR:
                break
        else:
            multiples = ratios * denominator
            if abs(multiples - multiples.round()).max() < tolerances.EPSILON:
                yield multiples.round()
