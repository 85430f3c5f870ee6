"""Solving the relaxation at a node, on the columns that matter, with a bound that holds for all of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.backends.branching.parking import Parking
from rpdsl.backends.branching.perspective import NO_PERSPECTIVE, Perspective
from rpdsl.backends.branching.propagation import Box, Inequalities
from rpdsl.backends.branching.restriction import Entries, Restriction, Restrictor, stack
from rpdsl.backends.branching.switches import Switches
from rpdsl.backends.clock import Clock
from rpdsl.backends.interior import estimate, solve_continuous
from rpdsl.backends.program import Cone, ConeProgram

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
        count = len(program.cost)
        self._quadratic = sparse.csr_array((count, count) if program.quadratic is None else program.quadratic)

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

    def within(self, box: Box) -> ConeProgram:
        """The program on the columns that are free in `box`, without perspective terms."""
        lifted = np.zeros(len(self.perspective.binary), dtype=bool)
        return self._assemble(self._restrictor.restrict(box), box, lifted)

    def _with_idle(self, relaxed: Relaxed, box: Box) -> Relaxed:
        assert relaxed.x is not None
        off = self.switches[(relaxed.x[self.switches] < 1e-5) & (box.upper[self.switches] > 0)]
        order = off[np.argsort(relaxed.reduced_cost[off])]
        order = order[relaxed.reduced_cost[order] > -_ACCURACY]
        return relaxed._replace(idle=order[SPARE:])

    def _solve_parked(self, box: Box, parked: np.ndarray, careful: bool) -> Relaxed:
        parking = Parking.of(self.rows, box, parked)
        small = self._restrictor.restrict(parking.box)
        binary, column, diagonal, typical = self.perspective
        free = parking.box.lower < parking.box.upper
        lifted = free[binary] & free[column]
        program = self._assemble(small, parking.box, lifted)
        STAT["solves"] += 1
        STAT["careful"] += careful
        STAT["columns"] += len(program.cost)
        if careful or not len(program.cost):
            solution = solve_continuous(program, self.clock)
            if solution.x is None or solution.duals is None:
                return INFEASIBLE if solution.status == "infeasible" and not len(parked) else FAILED
            feasible, point, duals = True, solution.x, solution.duals
        else:
            feasible, point, duals = estimate(program, self.clock, _ACCURACY)
        if not np.isfinite(duals).all() or (feasible and not np.isfinite(point).all()):
            return FAILED
        x = small.x.copy()
        x[small.columns] = point[: len(small.columns)] if feasible else 0.0
        x = np.clip(x, *parking.box)
        if not feasible:
            duals = duals / max(abs(duals).max(initial=0.0), 1e-300)
        multipliers = small.all_duals(duals, len(self.program.constant))

        # The Lagrangian is at least its tangent at x: `level` there, with slope `reduced_cost`.
        reduced_cost = -(self._transposed @ multipliers)
        level = reduced_cost @ x - multipliers @ self.program.constant
        value = np.inf
        if feasible:
            curved = self._quadratic @ x
            value = program.objective(point)
            level += (0.5 * curved + self.program.cost) @ x + self.program.offset
            reduced_cost += curved + self.program.cost
            if len(binary):
                # ½d·w²/z ≥ d·a·w − ½d·a²·z for any a; the best a is w/z, or where z = 0 what it would be.
                w, z = x[column], x[binary]
                wish = np.clip(-reduced_cost[column] / diagonal, box.lower[column], box.upper[column])
                ratio = np.where(w == 0, wish, w / np.maximum(z, 1e-9))
                ratio = np.where((w == 0) & (z > 0), 0.0, ratio)
                tails = duals[len(duals) - 3 * lifted.sum() :][2::3]
                ratio[lifted] = -2 * tails / (typical * diagonal[lifted])
                level += diagonal @ (ratio * w - 0.5 * ratio**2 * z - 0.5 * w**2)
                reduced_cost[column] += diagonal * (ratio - w)
                np.subtract.at(reduced_cost, binary, 0.5 * diagonal * ratio**2)
        level -= parking.pass_back(reduced_cost, x)
        bound = level + box.least_change(reduced_cost, x)
        if feasible:
            return Relaxed(bound, value, x, reduced_cost)
        return INFEASIBLE if bound > 10 * _ACCURACY else FAILED._replace(reduced_cost=reduced_cost)

    def _assemble(self, small: Restriction, box: Box, lifted: np.ndarray) -> ConeProgram:
        """The restricted program, with a column s ≥ (w/typical)²/z for each `lifted` perspective term."""
        binary, column, diagonal, typical = self.perspective
        columns, extra = small.columns, int(lifted.sum())
        count = len(columns) + extra
        at, switch = np.searchsorted(columns, column[lifted]), np.searchsorted(columns, binary[lifted])
        square = np.arange(len(columns), count)
        cones = Entries(
            (3 * np.arange(extra)[:, None] + [0, 0, 1, 1, 2]).ravel(),
            np.column_stack([square, switch, square, switch, at]).ravel(),
            np.tile([1.0, 1.0, 1.0, -1.0, 2 / typical], extra),
        )
        constants = [*small.constants, np.zeros(3 * extra)]
        curved = self._quadratic @ small.x
        quadratic = None
        if self.program.quadratic is not None:
            quadratic = self._quadratic[columns][:, columns]
            quadratic.resize((count, count))
            rows = np.repeat(np.arange(count), np.diff(quadratic.indptr))
            less = np.zeros(count)
            less[at] = diagonal[lifted]
            quadratic.data -= less[rows] * (rows == quadratic.indices)
            quadratic = quadratic.T
        return ConeProgram(
            cost=np.concatenate([(self.program.cost + curved)[columns], 0.5 * typical**2 * diagonal[lifted]]),
            offset=self.program.offset + (self.program.cost + 0.5 * curved) @ small.x,
            quadratic=quadratic,
            matrix=stack([*small.entries, cones], [len(part) for part in constants], count),
            constant=np.concatenate(constants),
            cones=(*small.cones, *[Cone("second_order", 3)] * extra),
            lower=np.concatenate([box.lower[columns], np.full(extra, -np.inf)]),
            upper=np.concatenate([box.upper[columns], np.full(extra, np.inf)]),
            integer=np.concatenate([self.program.integer[columns], np.zeros(extra, dtype=bool)]),
        )


LAZY = 0.1
SPARE = 2
