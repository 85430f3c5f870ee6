"""Solving the relaxation at a node, on the columns that matter, with a bound that holds for all of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.branching.parking import Parking
from rpdsl.backends.branching.perspective import NO_PERSPECTIVE
from rpdsl.backends.branching.propagation import Box, Inequalities
from rpdsl.backends.branching.restriction import Restrictor
from rpdsl.backends.branching.switches import Switches
from rpdsl.backends.clock import Clock
from rpdsl.backends.entries import PlainProgram
from rpdsl.backends.interior import estimate, solve_continuous
from rpdsl.backends.program import ConeProgram

NOTHING = np.zeros(0, dtype=np.intp)
_ACCURACY = 1e-8
STAT = {"solves": 0, "careful": 0, "columns": 0}


class Relaxed(NamedTuple):
    """At every feasible point of the box, objective ≥ bound + Σ reduced_cost·(distance from the better end).

    `x` is None if the box is infeasible (the bound is ∞) or the solver failed (−∞). `value` is the relaxed
    objective at x, and `idle` lists the switches that a nearby relaxation can start by parking.
    """

    bound: float
    value: float
    x: np.ndarray | None = None
    reduced_cost: np.ndarray = NOTHING
    idle: np.ndarray = NOTHING


INFEASIBLE = Relaxed(np.inf, np.inf)
FAILED = Relaxed(-np.inf, -np.inf)


class Relaxation:
    """The continuous relaxations of one program."""

    def __init__(self, program: ConeProgram, rows: Inequalities, switches: Switches, clock: Clock) -> None:
        self.program, self.rows, self.clock = program, rows, clock
        self.perspective = NO_PERSPECTIVE
        self.switches = np.unique(switches.binary)
        self._restrictor = Restrictor(program, rows)
        self._transposed = program.matrix.T.tocsr()

    def solve(self, box: Box, idle: np.ndarray = NOTHING, cutoff: float = np.inf) -> Relaxed:
        """Solve with `idle` switches parked, bringing back those that the duals call for."""
        parked = idle[box.lower[idle] < box.upper[idle]]
        careful = False
        while not self.clock.expired:
            relaxed = self._solve_parked(box, parked, careful)
            wanted = relaxed.reduced_cost[parked] < -_ACCURACY if len(relaxed.reduced_cost) else parked < 0
            loss = relaxed.value - relaxed.bound if relaxed.x is not None else np.inf
            if relaxed.bound >= cutoff:
                return relaxed
            room = cutoff - relaxed.value if cutoff < np.inf else 0.0
            noise = 100 * _ACCURACY * max(1.0, abs(relaxed.value))
            if -noise <= loss <= max(LAZY * room, noise) < np.inf:
                return self._with_idle(relaxed, box)
            if wanted.any():
                best = np.argsort(relaxed.reduced_cost[parked])[: min(wanted.sum(), 20)]
                parked = np.delete(parked, best)
            elif not careful:
                careful = True
            elif len(parked):
                parked = NOTHING
            else:
                return relaxed if relaxed.x is not None else FAILED
        return FAILED

    def within(self, box: Box) -> PlainProgram:
        """The program on the columns that are free in `box`, without perspective terms."""
        return self._restrictor.restrict(box).program

    def _with_idle(self, relaxed: Relaxed, box: Box) -> Relaxed:
        assert relaxed.x is not None
        off = self.switches[(relaxed.x[self.switches] < 1e-5) & (box.upper[self.switches] > 0)]
        order = off[np.argsort(relaxed.reduced_cost[off])]
        order = order[relaxed.reduced_cost[order] > -_ACCURACY]
        return relaxed._replace(idle=order[SPARE:])

    def _solve_parked(self, box: Box, parked: np.ndarray, careful: bool) -> Relaxed:
        parking = Parking.of(self.rows, box, parked)
        small = self._restrictor.restrict(parking.box)
        free = parking.box.lower < parking.box.upper
        lifted = free[self.perspective.binary] & free[self.perspective.column]
        program = self.perspective.lift(small, lifted)
        STAT["solves"] += 1
        STAT["careful"] += careful
        STAT["columns"] += len(program.cost)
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
        multipliers = small.all_duals(duals, len(self.program.constant))
        reduced_cost = -(self._transposed @ multipliers)
        level = reduced_cost @ x - multipliers @ self.program.constant
        if point is not None:
            pull = self._restrictor.quadratic_times(x)
            level += (0.5 * pull + self.program.cost) @ x + self.program.offset
            reduced_cost += pull + self.program.cost
            if len(lifted):
                level += self.perspective.tangent(reduced_cost, x, box, lifted, duals)
        level -= parking.pass_back(reduced_cost, x)
        bound = level + box.least_change(reduced_cost, x)
        if point is not None:
            return Relaxed(bound, program.objective(point), x, reduced_cost)
        return INFEASIBLE if bound > 10 * _ACCURACY else FAILED._replace(reduced_cost=reduced_cost)


LAZY = 0.1
SPARE = 2
