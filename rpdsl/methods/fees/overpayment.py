"""Solutions that pay more impact or commission than is due, and how to exclude them when no charge does.

A convex fee is modelled by its epigraph. Paying above it is then a way to use up cash, or to meet a limit by leaving
less invested. The true model is not convex: a tangent restricts it, which gives portfolios, and chords relax it, which
gives bounds.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.methods.cutting_planes.refine import Solved, solve_refined, with_integers_fixed
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation

_EXCESS = 3e-7  # a smaller one is the solver's noise, which delivery absorbs
SMALL_CHARGE = 0.01  # on `cost`, for an objective of order one: enough for a solver to notice
_NEARBY_LOTS = 3
_MOST_ROUNDS = 30
_PENALTY_GROWTH = 1.3
_SECONDS_WITHOUT_INTEGERS = 3.0  # chords close in only slowly on trades that may be any amount


def is_overpaid(formulation: Formulation, x: np.ndarray | None) -> bool:
    return x is not None and sum(cost.excess(x) for cost in formulation.decision.convex_costs) > _EXCESS


def paying_what_is_due(relaxed: Solved, formulation: Formulation, run: Run) -> Solved:
    """The best solution that overpays nothing. If none is found in time, the relaxed one, unproven."""
    if not is_overpaid(formulation, relaxed.x):
        return relaxed
    run.say("the relaxed answer pays more than is due; solving with the exact fees")
    costs, program, bound = formulation.decision.convex_costs, relaxed.program, relaxed.bound
    search = _near_tangents if program.integer.any() else _by_penalty
    best, latest = None, relaxed
    points: list[np.ndarray] = []
    while latest.x is not None and len(points) < _MOST_ROUNDS:
        points.append(x := latest.x[: len(program.cost)])
        is_due = not is_overpaid(formulation, x)
        for found in (x,) if is_due else search(program, x, formulation, run):
            if best is None or program.objective(found) < program.objective(best):
                best = found
            value = program.objective(best)
            if value - bound <= run.settings.gap * abs(value) + tolerances.ABSOLUTE_GAP:
                return replace(relaxed, status="optimal", x=best, bound=bound, duals=None)
        if is_due or run.is_over(True) or not all(cost.is_bounded for cost in costs):
            break
        if len(points) == 1 and not program.integer.any():
            limit = run.seconds + min(run.seconds_left(True), _SECONDS_WITHOUT_INTEGERS)
            run = replace(run.changed(backend="auto", time_limit=limit), timed_out=threading.Event())
        builder = Builder.extending(program)
        for cost in costs:
            cost.add_chords(builder, points)
        if formulation.split.is_bounded:
            formulation.split.add_side_binaries(builder)
        finer = run.changed(gap=0.9 * run.settings.gap)
        latest = solve_refined(builder.finish()[0], formulation.refiners, finer, best)
        if latest.status == "infeasible" and best is None:
            return latest
        bound = max(bound, latest.bound)
    status = latest.status if latest.status in ("time_limit", "interrupted") else "numerical"
    return replace(relaxed, status=status, x=relaxed.x if best is None else best, bound=bound, duals=None)


def _by_penalty(
    program: ConeProgram, x: np.ndarray, formulation: Formulation, run: Run
) -> Iterator[np.ndarray]:
    """A point whose trades do cost what it pays, by the penalty convex-concave procedure (Lipp and Boyd, 2016)."""
    penalty = max(1.0, float(program.cost[formulation.decision.cost.columns[0]]))
    for _ in range(_MOST_ROUNDS):
        solved = solve_refined(
            _plus(program, penalty * _above_tangents(formulation, x)), formulation.refiners, run
        )
        if solved.x is None:
            return
        if not is_overpaid(formulation, x := solved.x[: len(x)]):
            yield x
            return
        penalty *= _PENALTY_GROWTH


def _near_tangents(
    program: ConeProgram, x: np.ndarray, formulation: Formulation, run: Run
) -> Iterator[np.ndarray]:
    """Solutions of the restriction at x that overpay nothing: with x's integers, with those nearby, and with any."""
    decision, restricted = formulation.decision, _restricted(program, x, formulation)
    reach = np.where(program.upper - program.lower > 1, _NEARBY_LOTS, 0)
    near = replace(
        restricted,
        lower=np.where(program.integer, np.maximum(program.lower, x.round() - reach), program.lower),
        upper=np.where(program.integer, np.minimum(program.upper, x.round() + reach), program.upper),
    )
    for region in (None, near, restricted):
        step = run.share(0.5, True).with_grace(True).changed(gap=run.settings.gap / 2)
        found = solve_refined(region, formulation.refiners, step, x).x if region else x
        if found is not None and is_overpaid(formulation, found):  # the objective may not mind
            fixed = with_integers_fixed(_plus(restricted, SMALL_CHARGE * decision.cost), found[: len(x)])
            quick = run.with_grace(True).changed(backend="auto")
            found = solve_refined(
                replace(fixed, integer=np.zeros(len(x), bool)), formulation.refiners, quick
            ).x
        if found is not None and not is_overpaid(formulation, found):
            yield found[: len(x)]


def _restricted(program: ConeProgram, x: np.ndarray, formulation: Formulation) -> ConeProgram:
    """Every linear limit on the cash must hold even if all that is paid above the tangents at x stays in cash."""
    decision, builder = formulation.decision, Builder.extending(program)
    excess, columns = _above_tangents(formulation, x), Affine.on_columns(0, len(x))
    if math.isfinite(most := decision.account.cash[1]):
        builder.nonnegative(most - decision.cash - excess)
    refund = np.zeros(len(x))
    refund[decision.columns["cash"]], refund[decision.columns["cost"]] = 1.0, -1.0
    slopes = program.matrix @ refund
    if (rows := np.flatnonzero(program.rows("nonnegative") & (slopes < 0))).size:
        builder.nonnegative(
            columns.mapped(program.matrix[rows]) + program.constant[rows] + excess * slopes[rows]
        )
    return builder.finish()[0]


def _above_tangents(formulation: Formulation, x: np.ndarray) -> Affine:
    """At least what any point overpays, and exactly that at x."""
    return stack(cost.paid.sum() - cost.tangent(x) for cost in formulation.decision.convex_costs).sum()


def _plus(program: ConeProgram, term: Affine) -> ConeProgram:
    return replace(program, cost=program.cost + np.bincount(term.columns, term.values, len(program.cost)))
