"""Keeps a solve from paying fees on trades that cancel, which would shrink the portfolio and so its risk.

A local search over the side of each trade gives a good portfolio. Only points as good as that one matter, so each
trade's range is narrowed to theirs, which leaves little room to burn. Binaries for the sides close what is left.
"""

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

_NOTHING = 1e-7  # as a share of the account
_MOST_FLIPS = 12
_UNPROVEN: Status = "numerical"


def hold_sides(builder: Builder, crossing: Crossing, buying: np.ndarray) -> None:
    builder.zero(crossing.sell[buying])
    builder.zero(crossing.buy[~buying])


def is_bought(crossing: Crossing, x: np.ndarray) -> np.ndarray:
    return crossing.buy.at(x) >= crossing.sell.at(x)


def without_burning(relaxed: Refined, formulation: Formulation, run: Run) -> Refined:
    """`relaxed` itself if it burns no money; otherwise the best solution that burns none."""
    crossing, x, bound = formulation.crossing, relaxed.solution.x, relaxed.solution.bound
    if x is None or crossing.burnt(x) <= _NOTHING:
        return relaxed
    run.say("the relaxed answer buys and sells the same asset; choosing a side for each")
    sided = _best_sides(relaxed, formulation, run.share(0.4, True))
    best, value = (sided, _value(sided)) if sided else (relaxed, math.inf)
    enough = value - run.settings.gap * abs(value) - 1e-9
    if sided and bound < enough:
        crossing, bound = _narrowed(crossing, relaxed.program, (bound, enough, value), run.share(0.7, True))
    if sided and bound >= enough:
        return _stating(best, "optimal", bound)
    if not crossing.is_bounded:
        message = "with fees and no limit on trades, the best portfolio could not be proven"
        run.warn(message, "give `short_limit` a finite value")
        return _stating(best, _UNPROVEN, bound)

    builder = Builder.extending(relaxed.program)
    sides = crossing.forbid(builder)
    program, guess = builder.finish()[0], x if best.solution.x is None else best.solution.x
    start = padded(guess[: len(x)], program, np.nan)
    start[sides.columns] = is_bought(crossing, guess)
    exact = solve_refined(program, formulation.refiners, run, start)
    status = exact.solution.status
    if status == "infeasible":
        return _stating(best, _UNPROVEN, bound) if sided else exact
    best = exact if _value(exact) < value else best
    return _stating(best, status, max(bound, exact.solution.bound))


def _value(solved: Refined) -> float:
    return math.inf if solved.solution.x is None else solved.program.objective(solved.solution.x)


def _stating(solved: Refined, status: Status, bound: float) -> Refined:
    return replace(solved, solution=replace(solved.solution, status=status, bound=bound))


def _best_sides(relaxed: Refined, formulation: Formulation, run: Run) -> Refined | None:
    """Start from the trades that are best with no fees on them, and let each trade stuck at zero try its other side."""
    crossing, refiners = formulation.crossing, formulation.refiners
    builder = Builder.extending(relaxed.program)
    builder.lower[crossing.buy.columns] = builder.lower[crossing.sell.columns] = -np.inf
    builder.zero(crossing.buy + crossing.sell)
    free = solve_refined(builder.finish()[0], refiners, run.share(0.3, True)).solution.x
    best = None
    for x in (free, relaxed.solution.x):
        if x is None or best:
            continue
        buying = is_bought(crossing, x)
        for _ in range(_MOST_FLIPS):
            builder = Builder.extending(relaxed.program)
            hold_sides(builder, crossing, buying)
            sided = solve_refined(builder.finish()[0], refiners, run, x)
            if (x := sided.solution.x) is None or (best and _value(sided) > _value(best) - 1e-9):
                break
            best, stuck = sided, np.abs((crossing.buy - crossing.sell).at(x)) <= 10 * _NOTHING
            if not stuck.any():
                break
            buying = buying ^ stuck
    return best


def _within_ranges(program: ConeProgram, crossing: Crossing) -> Builder:
    """The continuous program with each purchase and sale in the convex hull of doing only one of them."""
    builder = Builder.extending(program)
    builder.integer[:] = False
    bounded = np.isfinite(crossing.most_bought + crossing.most_sold)
    bought, sold = crossing.most_bought[bounded], crossing.most_sold[bounded]
    builder.upper[crossing.buy.columns], builder.upper[crossing.sell.columns] = (
        crossing.most_bought,
        crossing.most_sold,
    )
    hull = bought * sold - crossing.buy[bounded] * sold - crossing.sell[bounded] * bought
    builder.nonnegative(hull[bought * sold > 0])
    return builder


def _as_good_as(program: ConeProgram, value: float) -> ConeProgram:
    """The program with its objective turned into a limit."""
    builder, columns = Builder.extending(program), Affine.on_columns(0, len(program.cost))
    objective = columns.dot(program.cost) + program.offset
    if program.quadratic is not None:
        curved = np.flatnonzero(program.quadratic.diagonal())
        root = matrix_root(program.quadratic[curved][:, curved].toarray() / 2)
        objective += sum_of_squares(builder, columns[curved].mapped(root))
    builder.nonnegative(value + 1e-7 * (1 + abs(value)) - objective)
    return builder.finish(Affine.of(0.0))[0]


def _narrowed(
    crossing: Crossing, program: ConeProgram, levels: tuple[float, float, float], run: Run
) -> tuple[Crossing, float]:
    """Ranges that hold every point as good as the best so far, and the bound that they prove.

    `levels` are the bound so far, the bound that would be enough, and the best objective so far.
    """
    bound, enough, value = levels
    run = replace(run.changed(backend="auto"), warnings=[])
    crossing = replace(crossing, most_bought=crossing.most_bought.copy(), most_sold=crossing.most_sold.copy())
    as_good, net, before = _as_good_as(program, value), crossing.buy - crossing.sell, -math.inf
    while True:
        bound = max(bound, min(run.solve(_within_ranges(program, crossing).finish()[0])[0].bound, value))
        if bound >= enough or value - bound > 0.9 * (value - before) or run.is_over(True):
            return crossing, bound
        before = bound
        for asset in range(net.size):
            for sign, most in ((1.0, crossing.most_bought), (-1.0, crossing.most_sold)):
                is_settled = (
                    min(crossing.most_bought[asset], crossing.most_sold[asset]) == 0 and most[asset] < np.inf
                )
                if not is_settled and not run.is_over(True):
                    search, scale = _within_ranges(as_good, crossing).finish(-sign * net[asset])
                    solution = run.solve(search)[0]
                    if solution.status == "optimal":
                        most[asset] = np.clip(-scale * solution.bound + _NOTHING, 0, most[asset])
