"""Solving the relaxation at a node, on the columns that matter, with a bound that holds for all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.backends.branch_and_bound.norms import SmallCones
from rpdsl.backends.branch_and_bound.parking import Parking
from rpdsl.backends.branch_and_bound.perspective import NO_PERSPECTIVE, Perspective
from rpdsl.backends.branch_and_bound.switches import Switches, find_switches
from rpdsl.backends.clarabel_adapter import estimate, solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.presolve.restriction import Restrictor
from rpdsl.backends.program import ConeProgram

NOTHING = np.zeros(0, dtype=np.intp)
_ACCURACY = 1e-8
_ZERO = 1e-6
_FORGONE = 0.1
"""The share of a node's distance from the cutoff that its bound may lose to parking, to save a solve."""
_SPARE = 2
"""So many idle switches, those nearest to entering, are not parked."""
_BATCH = 20


class Relaxed(NamedTuple):
    """At every feasible point of the box, objective ≥ bound + Σ reduced_cost·(distance from the better end).

    `x` is None if the box is infeasible (the bound is ∞) or the solver failed (−∞). `value` is the relaxed
    objective at x, and `idle` lists the switches that a nearby relaxation can start by parking.
    """

    bound: float
    value: float
    x: np.ndarray | None = None
    reduced_cost: np.ndarray | None = None
    idle: np.ndarray = NOTHING


INFEASIBLE = Relaxed(np.inf, np.inf)
FAILED = Relaxed(-np.inf, -np.inf)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The continuous relaxations of one program, within `box`."""

    program: ConeProgram
    clock: Clock
    rows: Inequalities
    box: Box
    switches: Switches
    restrictor: Restrictor
    transposed: sparse.csr_array
    small_cones: Sequence[SmallCones] = ()
    perspective: Perspective = NO_PERSPECTIVE

    @classmethod
    def of(cls, program: ConeProgram, clock: Clock) -> Relaxation | None:
        """None if the linear rows and the bounds alone leave no point."""
        matrix = program.matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        program = replace(program, matrix=matrix)
        rows = Inequalities.of(program, np.ones(len(program.constant), dtype=bool))
        lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower)
        upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper)
        box = rows.tighten(Box(lower, upper)) if (lower <= upper).all() else None
        if box is None:
            return None
        # A row with an open end in two columns will never bound anything.
        endless = np.isinf(np.concatenate(box))[rows.slot]
        watched = np.zeros(len(program.constant), dtype=bool)
        watched[rows.origin[rows.total(endless) < 2]] = True
        watched[rows.origin[rows.total(program.integer[rows.column]) > 0]] = True
        rows = Inequalities.of(program, watched)
        switches = find_switches(rows, box, program.integer)
        return cls(program, clock, rows, box, switches, Restrictor(program, rows), matrix.T.tocsr())

    def tightened(self, lower: np.ndarray, upper: np.ndarray) -> Box | None:
        """The bounds on all columns that follow from these on the integers; None if they cannot be met."""
        box = Box(self.box.lower.copy(), self.box.upper.copy())
        box.lower[self.program.integer], box.upper[self.program.integer] = lower, upper
        return self.rows.tighten(box)

    def solve_root(self) -> Relaxed:
        """Where there are many switches, start from the few whose columns cost least."""
        binary, column = self.switches
        cheapest = column[self.program.cost[column].argsort(kind="stable")[: 2 * _BATCH]]
        idle = np.setdiff1d(binary, binary[np.isin(column, cheapest)])
        return self.solve(self.box, idle if len(idle) > 5 * _BATCH else NOTHING)

    def solve(self, box: Box, idle: np.ndarray = NOTHING, cutoff: float = np.inf) -> Relaxed:
        """Solve with `idle` switches parked, bringing back those that the duals call for."""
        parked = idle[box.lower[idle] < box.upper[idle]]
        careful = False
        while not self.clock.expired:
            relaxed = self._solve_parked(box, parked, careful)
            if relaxed.bound >= cutoff:
                return relaxed
            if relaxed.x is not None:
                noise = 100 * _ACCURACY * max(1.0, abs(relaxed.value))
                allowed = _FORGONE * (cutoff - relaxed.value) if cutoff < np.inf else 0.0
                if -noise <= relaxed.value - relaxed.bound <= max(allowed, noise):
                    return self._with_idle(relaxed, box)
            prices = NOTHING if relaxed.reduced_cost is None else relaxed.reduced_cost[parked]
            if entering := (prices < -_ACCURACY).sum():
                most = max(_BATCH, (len(idle) - len(parked)) // 2)
                parked = parked[prices.argsort()[min(entering, most) :]]
            elif not careful:
                careful = True
            elif len(parked):
                parked = NOTHING
            else:
                return relaxed
        return FAILED

    def _with_idle(self, relaxed: Relaxed, box: Box) -> Relaxed:
        """Note the switches with nothing behind them that have no wish to be on."""
        x, prices = relaxed.x, relaxed.reduced_cost
        assert x is not None and prices is not None
        binary, column = self.switches
        off = np.zeros(len(x), dtype=bool)
        off[binary] = True
        off[binary[abs(x[column]) > _ZERO]] = False
        idle = np.flatnonzero(off & (box.lower < box.upper) & (prices > -_ACCURACY) & (x < 0.9))
        return relaxed._replace(idle=idle[prices[idle].argsort()][_SPARE:])

    def _solve_parked(self, box: Box, parked: np.ndarray, careful: bool) -> Relaxed:
        parking = Parking.of(self.rows, box, parked)
        small = self.restrictor.restrict(parking.box)
        free = parking.box.lower < parking.box.upper
        lifted = free[self.perspective.binary] & free[self.perspective.column]
        program = self.perspective.lift(small, lifted)
        if careful or not len(program.cost):
            solution = solve_continuous(program.program(), self.clock)
            if solution.status == "infeasible" and not len(parked):
                return INFEASIBLE
            point, duals = solution.x, solution.duals
        else:
            point, duals = estimate(program, self.clock, _ACCURACY)
        if duals is None:
            return FAILED
        x = parking.box.lower.copy()
        x[small.columns] = 0.0 if point is None else point[: len(small.columns)]
        x = x.clip(*parking.box)

        # The Lagrangian is at least its tangent at x: `level` there, with slope `reduced_cost`.
        # Without a point the duals are a ray and the objective drops out; a positive bound then proves infeasibility.
        multipliers = small.all_duals(duals, len(self.program.constant))
        reduced_cost = -(self.transposed @ multipliers)
        level = reduced_cost @ x - multipliers @ self.program.constant
        if point is not None:
            pull = self.restrictor.quadratic_times(x)
            level += (0.5 * pull + self.program.cost) @ x + self.program.offset
            reduced_cost += pull + self.program.cost
        for cones in self.small_cones:
            cones.tangent(reduced_cost, parking.box)
        if point is not None and len(lifted):
            level += self.perspective.tangent(reduced_cost, x, box, lifted, duals)
        level -= parking.pass_back(reduced_cost, x)
        bound = level + box.least_change(reduced_cost, x)
        if point is not None:
            return Relaxed(bound, program.objective(point), x, reduced_cost)
        return INFEASIBLE if bound > 10 * _ACCURACY else FAILED._replace(reduced_cost=reduced_cost)
