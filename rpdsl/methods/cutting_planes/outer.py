"""Closes the gap between a program with cuts and the whole problem, with no regard to integers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpdsl.backends.bounds import checked_bound
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.program import ConeProgram
from rpdsl.backends.registry import available
from rpdsl.cones.builder import Builder
from rpdsl.methods.cutting_planes.central_path import follow_path
from rpdsl.methods.cutting_planes.splitting import split
from rpdsl.methods.run import Run
from rpdsl.sets.covariance.bounds import Bounds
from rpdsl.sets.covariance.cuts import Cuts

_UNGUIDED_ROUNDS = 200
_ROUNDS_AFTER_GUIDE = 5
_MARGIN_ROUNDS = 30
_NOISE = 3e-7  # a guide's point that falls short by less is left to the verifier to judge
_CLOSE = 1e-6  # the relative gap at which a continuous program counts as solved
_FENCES = (1e1, 1e3)

Limits = tuple[np.ndarray, np.ndarray]


class Outer:
    """`program` is a relaxation, which gathers every cut under whichever limits on the columns it was found."""

    def __init__(self, program: ConeProgram, refiners: Sequence[Cuts], absolute_gap: float) -> None:
        self.program, self.refiners, self.absolute_gap = program, refiners, absolute_gap
        self.shortfalls, self.backend = np.zeros(len(refiners)), ""
        guides = [(cuts, cuts.form.guide) for cuts in refiners]
        self._boxes = [(cuts, guide) for cuts, guide in guides if isinstance(guide, Bounds)]
        self._pencils = [(cuts, guide) for cuts, guide in guides if guide and not isinstance(guide, Bounds)]

    def is_within(self, gap: float, x: np.ndarray | None, bound: float) -> bool:
        if x is None:
            return False
        value = self.program.objective(x)
        return value - checked_bound(bound, value) <= max(gap * abs(value), self.absolute_gap)

    def cut_off(self, x: np.ndarray) -> bool:
        """Add the cuts that x breaks, and say whether there were any."""
        builder = Builder.extending(self.program)
        shortfalls = np.array([cuts.refine(builder, x) for cuts in self.refiners])
        if shortfalls.any():
            self.program, self.shortfalls = builder.finish()[0], shortfalls
        return bool(shortfalls.any())

    def solve(self, run: Run) -> Solution:
        """A relaxation may be unbounded for want of cuts, which are then sought with the weights fenced in."""
        limits = self.program.lower, self.program.upper
        # The worst of a box is dear to find at a point far from the optimum, so the guide goes first.
        solution = self.solve_within(limits, run, 0 if self._boxes else 1)
        columns = np.concatenate([cuts.x.columns for cuts in self.refiners])
        for fence in _FENCES:
            if solution.status != "unbounded":
                break
            lower, upper = limits[0].copy(), limits[1].copy()
            lower[columns], upper[columns] = (
                np.maximum(lower[columns], -fence),
                np.minimum(upper[columns], fence),
            )
            fenced = self.solve_within((lower, upper), run, 0)
            solution = self.solve_within(limits, run, 1)
            if solution.status == "unbounded" and fenced.status in ("time_limit", "interrupted"):
                return Solution(fenced.status, fenced.x)
        return solution

    def solve_within(self, limits: Limits, run: Run, plain: int, cutoff: float = np.inf) -> Solution:
        """`plain` rounds of cuts come before the guide. Unless the status is optimal, the point may be unsafe.

        If no point can do better than `cutoff`, the status is infeasible.
        """
        entry, bound, point, safe = self.program, -np.inf, None, None
        is_guided = bool(self._boxes or self._pencils)
        for turn in range(plain + 1 + _ROUNDS_AFTER_GUIDE if is_guided else _UNGUIDED_ROUNDS):
            solution, self.backend = run.solve(_relaxed(self.program, limits))
            if solution.status in ("infeasible", "unbounded"):
                return solution
            if solution.status != "optimal" or solution.x is None:
                return Solution(solution.status, point if safe is None else safe, bound)
            if solution.bound >= cutoff:
                return Solution("infeasible")
            bound, point = max(bound, solution.bound), solution.x
            if self.is_within(_CLOSE, safe, bound):
                return replace(solution, x=safe)
            if (turn or plain or not is_guided) and not self.cut_off(point):
                return solution
            if turn == plain and is_guided:
                point = self._guide(entry, limits, point, run)
                safe = None if self.cut_off(point) and self.shortfalls.max() > _NOISE else point
        return Solution("numerical", point if safe is None else safe, bound, solution.duals)

    def _guide(self, entry: ConeProgram, limits: Limits, point: np.ndarray, run: Run) -> np.ndarray:
        """Put the guide's cuts in the place of those found since `entry`, and return its point."""
        clarabel, run = available()["clarabel"], run.share(0.8, False)

        def solve(program: ConeProgram) -> np.ndarray | None:
            if run.is_over(False):
                return None
            solution = clarabel.solve(program, Options(time_limit=run.seconds_left(False), stop=run.stop))
            return solution.x if solution.status == "optimal" else None

        run.say("looking for the covariance that decides the optimum")
        program = _relaxed(entry, limits)
        members, point = (
            split(program, self._boxes, point, solve)
            if self._boxes
            else follow_path(program, self._pencils, point, solve)
        )
        builder = Builder.extending(entry)
        for (cuts, _), member in zip(self._boxes or self._pencils, members, strict=True):
            if member is not None:
                cuts.add(builder, member)
        self.program = builder.finish()[0]
        return point

    def with_margins(self, run: Run, start: np.ndarray | None = None) -> np.ndarray | None:
        """A safe point, found by adding to each volatility what the cuts have lately missed."""
        margins = 1.5 * self.shortfalls
        columns = [cuts.margin.columns[0] for cuts in self.refiners]
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        for _ in range(_MARGIN_ROUNDS):
            lower[columns] = upper[columns] = margins
            solution, _ = run.solve(replace(self.program, lower=lower, upper=upper), start, self.absolute_gap)
            if solution.status == "infeasible":
                margins = margins / 3
            elif (x := solution.x) is None:
                break
            elif self.cut_off(x):
                margins = np.maximum(margins, 1.2 * self.shortfalls)
            else:
                x = x.copy()
                x[[cuts.length.columns[0] for cuts in self.refiners]] += margins
                x[columns] = 0.0
                return x
        return None


def _relaxed(program: ConeProgram, limits: Limits) -> ConeProgram:
    return replace(program, lower=limits[0], upper=limits[1], integer=np.zeros_like(program.integer))
