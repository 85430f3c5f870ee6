"""Keeps a solve from paying fees on trades that cancel, which would shrink the portfolio and so its risk."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rpdsl.backends.interface import Status
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import sum_of_squares
from rpdsl.cones.builder import Builder
from rpdsl.methods.refine import Refined, padded, solve_refined
from rpdsl.methods.run import Run
from rpdsl.model.account import Crossing
from rpdsl.model.formulation import Formulation
from rpdsl.semantics.covariance import matrix_root

_BURNT = 1e-7  # as a share of the account
_UNPROVEN: Status = "numerical"


def hold_sides(builder: Builder, crossing: Crossing, x: np.ndarray) -> np.ndarray:
    """Keep each asset on the side of its net trade at x. Returns which are bought."""
    buying = crossing.buy.at(x) >= crossing.sell.at(x)
    builder.zero(crossing.sell[buying])
    builder.zero(crossing.buy[~buying])
    return buying


def without_burning(relaxed: Refined, formulation: Formulation, run: Run) -> Refined:
    """If money was burnt, hold each asset to the side of its net trade; if that leaves a gap, branch on the sides."""
    crossing, x, bound = formulation.crossing, relaxed.solution.x, relaxed.solution.bound
    if x is None or crossing.burnt(x) <= _BURNT:
        return relaxed
    builder = Builder.extending(relaxed.program)
    buying = hold_sides(builder, crossing, x)
    sided = solve_refined(builder.finish()[0], formulation.refiners, run, x)
    value = _value(sided)
    if math.isfinite(value) and value - bound <= run.settings.gap * abs(value) + 1e-9:
        return _stating(sided, "optimal", bound)
    best = sided if math.isfinite(value) else relaxed
    if not crossing.is_bounded and math.isfinite(value):
        crossing = _bounded_by(crossing, relaxed.program, value, run)
    if not crossing.is_bounded:
        run.warn(
            "with fees and no limit on trades, the best portfolio could not be proven",
            "give `short_limit` a finite value",
        )
        return _stating(best, _UNPROVEN, bound)

    run.say("the relaxed answer buys and sells the same asset; choosing a side for each")
    builder = Builder.extending(relaxed.program)
    sides = crossing.forbid(builder)
    program = builder.finish()[0]
    start = padded((x if sided.solution.x is None else sided.solution.x)[: len(x)], program, np.nan)
    start[sides.columns] = buying
    exact = solve_refined(program, formulation.refiners, run, start)
    status = exact.solution.status
    if status == "infeasible":
        return exact if best is relaxed else _stating(best, _UNPROVEN, bound)
    best = exact if status == "optimal" or _value(exact) < value else best
    return _stating(best, status, max(bound, exact.solution.bound))


def _value(solved: Refined) -> float:
    return math.inf if solved.solution.x is None else solved.program.objective(solved.solution.x)


def _stating(solved: Refined, status: Status, bound: float) -> Refined:
    return replace(solved, solution=replace(solved.solution, status=status, bound=bound))


def _bounded_by(crossing: Crossing, program: ConeProgram, value: float, run: Run) -> Crossing:
    """The crossing with its missing limits set to the largest trades of any point that does as well as `value`."""
    builder, columns = Builder.extending(program), Affine.on_columns(0, len(program.cost))
    builder.integer[:] = False
    objective = columns.dot(program.cost) + program.offset
    if program.quadratic is not None:
        curved = np.flatnonzero(program.quadratic.diagonal())
        root = matrix_root(program.quadratic[curved][:, curved].toarray() / 2)
        objective += sum_of_squares(builder, columns[curved].mapped(root))
    builder.nonnegative(value + 1e-6 * (1 + abs(value)) - objective)
    as_good = builder.finish(Affine.of(0.0))[0]
    net, limits = crossing.buy - crossing.sell, [crossing.most_bought.copy(), crossing.most_sold.copy()]
    for sign, most in zip((1.0, -1.0), limits, strict=True):
        for asset in np.flatnonzero(np.isinf(most)):
            search, scale = Builder.extending(as_good).finish(-sign * net[asset])
            solution = run.changed(backend="auto").solve(search)[0]
            if solution.status != "optimal":
                return crossing
            most[asset] = max(-scale * solution.bound, 0.0) + 1e-6
    return replace(crossing, most_bought=limits[0], most_sold=limits[1])
