"""Diving from the convex envelope to a portfolio: fix each trade's piece, and then round the trades to whole lots.

Each step fixes a batch and solves the relaxation again, so that the assets still free make up for the rounding.
"""

from __future__ import annotations

import threading
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.account.decision import Decision
from rpdsl.backends.interface import Solution
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.presolve.restriction import Restrictor
from rpdsl.backends.program import ConeProgram
from rpdsl.methods.run import Run

_SETTLED = 0.01  # a binary this near to 0 or 1 is fixed with the first batch
_BATCH = 0.6  # of what is still open
_LAST_ASSETS = 10  # are left to branch and bound
_LAST_SECONDS = 2.0
_LAST_GAP = 0.1  # of the gap asked for


class Dive:
    """A program's relaxation within a box that only shrinks."""

    def __init__(self, program: ConeProgram, decision: Decision, run: Run) -> None:
        self._program, self._decision, self._run = program, decision, run
        self._box = Box(program.lower, program.upper)
        self._use(program)

    def _use(self, program: ConeProgram) -> None:
        count = len(program.cost)
        self._program, self._box = program, Box(self._box.lower[:count], self._box.upper[:count])
        self._rows = Inequalities.of(program, np.ones(len(program.constant), dtype=bool))
        self._restrictor = Restrictor(program, self._rows)

    def relax(self) -> Solution:
        return self._solve(self._box, self._run, keeps_integers=False)

    def point(self, x: np.ndarray, plain: ConeProgram) -> np.ndarray | None:
        """An integer point of `plain`, the program without its envelope, from the relaxed one, if one is found."""
        found = self._with_pieces_fixed(x)
        self._use(plain)
        if found is None:
            return None
        self._with_lots_fixed(found)
        settings = self._run.settings
        limit = self._run.seconds + min(_LAST_SECONDS, max(self._run.seconds_left(True), 0.5))
        last = self._run.changed(time_limit=limit, gap=_LAST_GAP * settings.gap)
        return self._solve(self._box, replace(last, timed_out=threading.Event()), keeps_integers=True).x

    def _solve(self, box: Box, run: Run, *, keeps_integers: bool) -> Solution:
        restricted, x = self._restrictor.restrict(box), box.lower.copy()
        small = restricted.program.program()
        if not len(small.cost):
            is_feasible = self._program.violation(x) <= tolerances.FEASIBILITY
            return Solution("optimal", x, small.offset) if is_feasible else Solution("infeasible")
        small = replace(small, integer=small.integer & keeps_integers)
        solution = run.changed(backend="clarabel").solve(small)[0]
        if solution.x is None:
            return solution
        x[restricted.columns] = solution.x
        return replace(solution, x=x, duals=None)

    def _fix(self, columns: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """The relaxed point with these columns fixed. If there is none, the box stays as it was."""
        lower, upper = self._box.lower.copy(), self._box.upper.copy()
        lower[columns] = upper[columns] = values
        if (box := self._rows.tighten(Box(lower, upper))) is None:
            return None
        # Bounds that are only implied would add rows to the solve, so only those that fix a column are kept.
        is_kept = (box.lower == box.upper) | self._program.integer
        box = Box(np.where(is_kept, box.lower, lower), np.where(is_kept, box.upper, upper))
        if (x := self._solve(box, self._run, keeps_integers=False).x) is not None:
            self._box = box
        return x

    def _is_open(self, columns: np.ndarray) -> np.ndarray:
        return self._box.lower[columns] < self._box.upper[columns]

    def _with_pieces_fixed(self, x: np.ndarray) -> np.ndarray | None:
        """Round the binaries that are nearest to an integer first. If that fails, round only one, either way."""
        assert self._decision.sales is not None
        columns = self._decision.sales.binaries
        while len(columns := columns[self._is_open(columns)]):
            columns = columns[np.argsort(np.abs(x[columns] - x[columns].round()), kind="stable")]
            values = x[columns].round() + 0.0
            settled = int((np.abs(x[columns] - values) <= _SETTLED).sum())
            count = settled + int(np.ceil(_BATCH * (len(columns) - settled)))
            while (found := self._fix(columns[:count], values[:count])) is None and count > 1:
                count = settled if 0 < settled < count else count // 2
            if found is None and (found := self._fix(columns[:1], 1 - values[:1])) is None:
                return None
            x = found
        return x

    def _with_lots_fixed(self, x: np.ndarray) -> None:
        """Round the dearest lots first, and with them any trade that is already whole."""
        account, weight = self._decision.account, self._decision.weight
        assets, failures = np.flatnonzero(account.step > 0), 0
        assets = assets[np.argsort(-account.step[assets], kind="stable")]
        while len(assets := assets[self._is_open(weight.columns[assets])]) > _LAST_ASSETS:
            weights = weight.at(x)
            nearest = self._nearest(weights)
            is_whole = (np.abs(weights - nearest) <= _SETTLED * account.step)[assets]
            order = np.concatenate([assets[is_whole], assets[~is_whole]])
            count = int(is_whole.sum()) + int(np.ceil(_BATCH * (~is_whole).sum()))
            values = (nearest / weight.values)[order]
            while count and (found := self._fix(weight.columns[order[:count]], values[:count])) is None:
                count //= 2
            if found is not None:
                x = found
            elif (failures := failures + 1) < _LAST_ASSETS:
                assets = assets[assets != order[0]]
            else:
                return

    def _nearest(self, weights: np.ndarray) -> np.ndarray:
        """The nearest weights in whole lots, or closed, within the bounds that the fixed pieces imply."""
        account, weight = self._decision.account, self._decision.weight
        lower, upper = (weight.at(ends) for ends in self._rows.tighten(self._box) or self._box)
        nearest = account.current + account.in_steps(weights - account.current)
        slack = _SETTLED * account.step
        nearest += account.step * ((nearest < lower - slack) * 1.0 - (nearest > upper + slack))
        return np.where((np.abs(weights) < np.abs(weights - nearest)) & (lower <= 0), 0.0, nearest)
