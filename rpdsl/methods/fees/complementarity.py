"""Buy-sell complementarity: buyᵢ·sellᵢ = 0, so that no asset is both bought and sold.

The model leaves this out, since a solution obeys it anyway while a fee is a loss. It is needed only if a fee makes
no difference to the objective, or if a limit cannot be met without paying more.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.account.trades import TradeSplit
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.builder import Builder
from rpdsl.methods.cutting_planes.refine import Solved, padded, solve_refined
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation


def with_sides_held(program: ConeProgram, split: TradeSplit, x: np.ndarray, held: np.ndarray) -> ConeProgram:
    """The continuous program in which each trade's side, and the integers in the mask `held`, are as in x."""
    builder = Builder.extending(program)
    builder.lower[held] = builder.upper[held] = np.round(x[: len(held)][held])
    builder.integer[:] = False
    split.hold_sides(builder, x)
    return builder.finish()[0]


def with_complementarity(relaxed: Solved, formulation: Formulation, run: Run) -> Solved:
    """`relaxed` itself if it obeys the rule; otherwise the best solution that does.

    Fixing the sides of its net trades is tried first. If that falls short of its bound, binaries choose the sides.
    """
    split, program, x = formulation.split, relaxed.program, relaxed.x
    if x is None or not split.overlaps(x):
        return relaxed
    run.say("the relaxed answer buys and sells the same asset; choosing a side for each")
    has_integers = bool(program.integer.any())
    brief = (run.changed(backend="auto") if has_integers else run).with_grace(has_integers)
    sided = solve_refined(with_sides_held(program, split, x, program.integer), formulation.refiners, brief)
    if has_integers:
        sided = replace(sided, program=program, duals=None, backend=relaxed.backend)
    bound, value = relaxed.bound, _value(sided)
    if value < math.inf and value - bound <= run.settings.gap * abs(value) + tolerances.ABSOLUTE_GAP:
        return replace(sided, status="optimal", bound=bound)
    if not split.is_bounded:
        message = "with fees and no limit on trades, the best portfolio could not be proven"
        run.warn(message, "give `short_limit` a finite value")
        return replace(sided, status="numerical", bound=bound)

    builder = Builder.extending(program)
    sides = split.add_side_binaries(builder)
    with_binaries, guess = builder.finish()[0], x if sided.x is None else sided.x
    start = padded(guess[: len(x)], with_binaries, np.nan)
    start[sides.columns] = split.is_bought(x)
    exact = solve_refined(with_binaries, formulation.refiners, run, start)
    if exact.status == "infeasible":
        return replace(sided, status="numerical", bound=bound) if value < math.inf else exact
    best = sided if value < _value(exact) - tolerances.ABSOLUTE_GAP else exact
    return replace(best, status=exact.status, bound=max(bound, exact.bound))


def _value(solved: Solved) -> float:
    x = solved.x
    return math.inf if x is None else solved.program.objective(x[: len(solved.program.cost)])
