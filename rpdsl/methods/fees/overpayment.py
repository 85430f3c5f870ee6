"""Solutions that pay more impact or commission than is due, and how to exclude them when no charge does.

A convex fee is modelled by its epigraph. Paying above it is then a way to use up cash, or to meet a limit by leaving
less invested. The true model is not convex: a tangent restricts it, which gives portfolios, and chords relax it, which
gives bounds.
"""

from __future__ import annotations

import math
import threading
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.builder import Builder
from rpdsl.methods.cutting_planes.refine import Solved, solve_refined
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation

_EXCESS = 3e-7  # a smaller one is the solver's noise, which delivery absorbs
_MOST_ROUNDS = 30
_SECONDS_WITHOUT_INTEGERS = 3.0  # chords close in only slowly on trades that may be any amount


def is_overpaid(formulation: Formulation, x: np.ndarray | None) -> bool:
    return x is not None and sum(cost.excess(x) for cost in formulation.decision.convex_costs) > _EXCESS


def hides_cash(formulation: Formulation, x: np.ndarray) -> bool:
    """Whether whole lots would leave more cash than is allowed, but for the overpayment."""
    decision = formulation.decision
    return bool(decision.account.step.any() and decision.cash.at(x)[0] > decision.account.cash[1] - _EXCESS)


def paying_what_is_due(relaxed: Solved, formulation: Formulation, run: Run) -> Solved:
    """The best solution that overpays nothing. If none is found in time, the relaxed one, as `numerical`."""
    costs, program, bound = formulation.decision.convex_costs, relaxed.program, relaxed.bound
    if not program.integer.any():
        brief = min(run.seconds_left(True), _SECONDS_WITHOUT_INTEGERS)
        run = replace(
            run.changed(backend="auto", time_limit=run.seconds + brief), timed_out=threading.Event()
        )
    run.say("the relaxed answer pays more than is due; solving with the exact fees")
    best, latest, points = None, relaxed, []
    for _ in range(_MOST_ROUNDS):
        if latest.x is None:
            break
        points.append(x := latest.x[: len(program.cost)])
        found = _within_cash(relaxed, x, formulation, run) if is_overpaid(formulation, x) else latest
        if found and (best is None or _value(found) < _value(best)):
            best = found
        if best and _value(best) - bound <= run.settings.gap * abs(_value(best)) + tolerances.ABSOLUTE_GAP:
            return replace(best, status="optimal", bound=bound)
        if found is latest or run.is_over(True) or not all(cost.is_bounded for cost in costs):
            break
        builder = Builder.extending(program)
        for cost in costs:
            cost.add_chords(builder, points)
        if formulation.split.is_bounded:
            formulation.split.add_side_binaries(builder)
        start = best.x[: len(program.cost)] if best and best.x is not None else None
        finer = run.changed(gap=0.9 * run.settings.gap)
        latest = solve_refined(builder.finish()[0], formulation.refiners, finer, start)
        if latest.status == "infeasible" and best is None:
            return latest
        bound = max(bound, latest.bound)
    status = latest.status if latest.status in ("time_limit", "interrupted") else "numerical"
    return replace(best or relaxed, status=status, bound=bound)


def _within_cash(relaxed: Solved, x: np.ndarray, formulation: Formulation, run: Run) -> Solved | None:
    """The optimum if the cash must be within its limit even at the fees' tangents at x, unless it overpays."""
    if not hides_cash(formulation, x):
        return None
    decision, builder = formulation.decision, Builder.extending(relaxed.program)
    most_cash = sum((cost.paid.sum() - cost.tangent(x) for cost in decision.convex_costs), decision.cash)
    builder.nonnegative(decision.account.cash[1] - most_cash)
    step = run.share(0.5, True).with_grace(True)
    solved = solve_refined(
        builder.finish()[0], formulation.refiners, step.changed(gap=run.settings.gap / 2), x
    )
    if solved.x is None or is_overpaid(formulation, solved.x):
        return None
    return replace(solved, program=relaxed.program, x=solved.x[: len(x)], duals=None)


def _value(solved: Solved) -> float:
    return math.inf if solved.x is None else solved.program.objective(solved.x[: len(solved.program.cost)])
