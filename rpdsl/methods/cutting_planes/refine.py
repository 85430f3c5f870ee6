"""Solves a program whose forms started as relaxations, adding cuts until the solution breaks none.

Every program solved on the way is a relaxation, so its bound holds. A point counts only once no refiner objects.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.bounds import checked_bound
from rpdsl.backends.interface import Solution, Status
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.builder import Builder, Refiner
from rpdsl.methods.cutting_planes.outer import Outer
from rpdsl.methods.run import Run
from rpdsl.sets.covariance.cuts import Cuts

_MOST_TREES = 500
_FIRST_GAP = 0.05
_GRACE = 1.0  # seconds to make a point safe in, once the time is up


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Solution):
    """A Solution with the name of its backend, and the program that it solves: the given one plus any cuts."""

    program: ConeProgram
    backend: str

    @classmethod
    def of(cls, program: ConeProgram, solution: Solution, backend: str) -> Solved:
        return cls(
            solution.status, solution.x, solution.bound, solution.duals, program=program, backend=backend
        )


def solve_refined(
    program: ConeProgram,
    refiners: Sequence[Refiner],
    run: Run,
    start: np.ndarray | None = None,
    absolute_gap: float = 1e-9,
) -> Solved:
    start = None if start is None else padded(start, program, np.nan)
    if not refiners:
        return Solved.of(program, *run.solve(program, start, absolute_gap))
    cuts = [refiner for refiner in refiners if isinstance(refiner, Cuts)]
    assert len(cuts) == len(refiners)
    outer = Outer(program, cuts, absolute_gap)
    solution = _with_integers(outer, run, start) if program.integer.any() else _continuous(outer, run)
    refined = Solved.of(outer.program, solution, outer.backend)
    return _made_whole(outer, run, refined) if solution.status == "numerical" else refined


def padded(values: np.ndarray, program: ConeProgram, filler: float) -> np.ndarray:
    """One value for each column of the program."""
    return np.concatenate([values, np.full(len(program.cost), filler, dtype=values.dtype)])[
        : len(program.cost)
    ]


def _continuous(outer: Outer, run: Run) -> Solution:
    solution = outer.solve(run.share(0.9, False))
    if solution.status == "optimal" or solution.x is None:
        return solution
    safe = outer.with_margins(_with_grace(run)) if outer.cut_off(solution.x) else solution.x
    if outer.is_within(run.settings.gap, safe, solution.bound):
        return replace(solution, status="optimal", x=safe)
    return solution if safe is None else replace(solution, x=safe)


def _with_integers(outer: Outer, run: Run, start: np.ndarray | None) -> Solution:
    """Each tree is searched only until it can narrow the gap, so those with few cuts stay small."""
    run = run.share(1.0, True)  # so that the default time limit holds for the continuous solves too
    root = outer.solve(run.share(0.5, True))
    if root.status == "infeasible":
        return root
    bound, best, last = root.bound, None, None
    wanted, objective = run.settings.gap, outer.program.objective
    gap = max(wanted, _FIRST_GAP)
    for tree in range(_MOST_TREES):
        # Until there is a safe point, time is kept back to look for one.
        share = run.share(0.3 if best is None and run.seconds_left(True) > _GRACE else 1.0, True)
        found, outer.backend = share.changed(gap=0.9 * gap).solve(
            outer.program, start if best is None else best, outer.absolute_gap / 2
        )
        if best is None and (found.status == "infeasible" or found.status == root.status == "unbounded"):
            return found
        bound = max(bound, found.bound)
        if found.x is not None:
            last = found.x
            safe = _completed(outer, last, np.inf if best is None else objective(best), _with_grace(run))
            # Whole lots may leave no room to meet a cap, so at times ask for a point with room to spare.
            if safe is None and (best is None or tree.bit_count() == 1):
                safe = outer.with_margins(run.share(0.2, True).changed(gap=gap), last)
            best = min((x for x in (best, safe) if x is not None), key=objective, default=None)
        if best is not None:
            bound = checked_bound(bound, objective(best))
        if outer.is_within(wanted, best, bound):
            return Solution("optimal", best, bound)
        if run.is_over(True) or found.status not in ("optimal", "time_limit"):
            break
        if best is not None:
            gap = max(
                wanted, min(_FIRST_GAP, 0.5 * (objective(best) - bound) / (abs(objective(best)) or 1.0))
            )
    status: Status = (
        "interrupted" if run.stop.is_set() else "time_limit" if run.is_over(True) else "numerical"
    )
    return Solution(status, last if best is None else best, bound)


def _completed(outer: Outer, x: np.ndarray, cutoff: float, run: Run) -> np.ndarray | None:
    """The best safe point with the integers of x, unless none is better than `cutoff`."""
    if not outer.cut_off(x):
        return x
    program = outer.program
    lower, upper = (np.where(program.integer, np.round(x), limit) for limit in (program.lower, program.upper))
    solution = outer.solve_within((lower, upper), run, 2, cutoff)
    is_safe = solution.status == "optimal" or (solution.x is not None and not outer.cut_off(solution.x))
    return solution.x if is_safe else None


def _made_whole(outer: Outer, run: Run, stalled: Solved) -> Solved:
    """When cuts stall, solve with the semidefinite cones themselves, if they fit in memory."""
    builder = Builder.extending(outer.program)
    for cuts in outer.refiners:
        if cuts.form.whole is None:
            return stalled
        builder.nonnegative(cuts.length * cuts.form.unit - cuts.form.whole.volatility(builder, cuts.x))
    run.say("cuts have stalled; solving the semidefinite model")
    program = builder.finish()[0]
    solution, backend = run.changed(backend="auto").solve(program, None, outer.absolute_gap)
    is_settled = solution.status in ("optimal", "infeasible", "unbounded")
    return Solved.of(program, solution, backend) if is_settled else stalled


def _with_grace(run: Run) -> Run:
    """The run, or a moment more if it is stopped or nearly out of time."""
    if run.stop.is_set() or run.seconds_left(False) < _GRACE:
        return replace(run, stop=threading.Event()).changed(time_limit=run.seconds + _GRACE)
    return run
