"""Column pricing: solve on a subset of the columns, and prove from the duals that the others belong at zero.

The restricted program holds the excluded columns at their lower bound of zero. With its solution x and duals y,
column j has the reduced cost (Qx + c − Aᵀy)ⱼ. If no excluded column has a negative one, x and y satisfy the
optimality conditions of the full program. Otherwise those columns enter, and it is solved again. If the
restricted program is infeasible, y is a Farkas ray and the reduced cost is −(Aᵀy)ⱼ.

This is column generation over an explicit list, also called sifting (Bixby, Gregory, Lustig, Marsten and
Shanno, 1992). It pays because an optimum often uses few of many columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.clarabel_adapter import Estimate, estimate, solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.entries import PlainProgram
from rpdsl.backends.interface import Solution
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.presolve.restriction import Restrictor
from rpdsl.backends.program import ConeProgram

_MOST_ROUNDS = 12
_FEWEST_COLUMNS = 150  # with fewer dense columns, one full solve is faster than sifting
_DENSE_COLUMN = 40  # a column with this many coefficients is worth excluding
_DENSE_SHARE = 0.7  # the dense columns must hold this share of all coefficients
_ESTIMATE_ACCURACY = 1e-6  # enough to tell which columns enter
_IN_USE = 1e-3  # a column above this share of the mean is in use
_DENSE_OPTIMUM = 0.85  # pricing is abandoned if this share of the columns is in use or wants to enter


class PricingRule(NamedTuple):
    """Which excluded columns enter: those with a reduced cost below −`tolerance`, and the next `lookahead`.

    One round admits at most `batch` of them, or half as many as are in already if that is more.
    """

    tolerance: float
    batch: int
    lookahead: int = 0

    def entering(self, excluded: np.ndarray, reduced_cost: np.ndarray) -> int:
        """How many of the `excluded` columns have a negative reduced cost."""
        return int((reduced_cost[excluded] < -self.tolerance).sum())

    def still_excluded(self, excluded: np.ndarray, reduced_cost: np.ndarray, candidates: int) -> np.ndarray:
        """The columns left after this round's have entered, the most negative first, out of so many `candidates`."""
        most = max(self.batch, (candidates - len(excluded)) // 2)
        admitted = min(self.entering(excluded, reduced_cost) + self.lookahead, most)
        return excluded[reduced_cost[excluded].argsort()[admitted:]]


_RULE = PricingRule(tolerances.EPSILON, batch=30, lookahead=5)


def solve_by_pricing(
    program: ConeProgram,
    candidates: np.ndarray,
    excluded: np.ndarray,
    fewest_excluded: float,
    solve: Callable[[ConeProgram], Solution],
    solve_roughly: Callable[[PlainProgram], Estimate] | None = None,
) -> Solution | None:
    """The optimum of a continuous program, or None where the caller had better solve it in full.

    `excluded` are the `candidates` to hold at zero first; their lower bound must be zero. `solve` takes each
    restricted program, except that `solve_roughly`, if given, takes them while many columns are entering.
    """
    if len(excluded) < fewest_excluded or (program.lower > program.upper).any():
        return None
    restrictor = Restrictor(program, Inequalities.of(program, np.diff(program.matrix.indptr) == 1))
    is_settling = False
    for _ in range(_MOST_ROUNDS):
        upper = program.upper.copy()
        upper[excluded] = 0.0
        restricted = restrictor.restrict(Box(program.lower, upper))
        if solve_roughly and not is_settling:
            solution, (point, duals) = None, solve_roughly(restricted.program)
        elif (solution := solve(restricted.program.program())).status == "optimal":
            point, duals = solution.x, solution.duals
        else:
            break
        if duals is None:
            break
        x, duals = program.lower.copy(), restricted.all_duals(duals, len(program.constant))
        x[restricted.columns] = 0.0 if point is None else point
        _, reduced_cost = restrictor.lagrangian(x, duals, with_objective=point is not None)
        if entering := _RULE.entering(excluded, reduced_cost):
            included = x[np.setdiff1d(candidates, excluded, assume_unique=True)]
            if _uses_most(included) and entering > _DENSE_OPTIMUM * len(excluded):
                break
            excluded = _RULE.still_excluded(excluded, reduced_cost, len(candidates))
            if len(excluded) < fewest_excluded:
                break
        elif solution:
            return Solution("optimal", x, solution.bound + reduced_cost[excluded].min(initial=0.0), duals)
        is_settling = not entering or (entering < _RULE.batch // 3 and point is not None)
    return None


def solve_by_sifting(program: ConeProgram, clock: Clock) -> Solution | None:
    """Price the dense nonnegative columns of a wide program on Clarabel, starting from the cheapest."""
    count = len(program.cost)
    if count < _FEWEST_COLUMNS or "semidefinite" in program.features or clock.expired:
        return None
    lengths = np.bincount(program.matrix.indices, minlength=count)
    if program.quadratic is not None:
        lengths += np.diff(program.quadratic.indptr)
    dense = np.flatnonzero((program.lower == 0) & (program.upper > 0) & (lengths >= _DENSE_COLUMN))
    if len(dense) < _FEWEST_COLUMNS or lengths[dense].sum() < _DENSE_SHARE * lengths.sum():
        return None
    return solve_by_pricing(
        program,
        candidates=dense,
        excluded=dense[program.cost[dense].argsort(kind="stable")[_RULE.batch :]],
        fewest_excluded=len(dense) / 2,
        solve=lambda restricted: solve_continuous(restricted, clock),
        solve_roughly=lambda restricted: (
            Estimate(None, None) if clock.expired else estimate(restricted, clock, _ESTIMATE_ACCURACY)
        ),
    )


def _uses_most(values: np.ndarray) -> bool:
    return len(values) > _RULE.batch and bool((values > _IN_USE * values.mean()).mean() > _DENSE_OPTIMUM)
