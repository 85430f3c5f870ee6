"""How far one rule of a conflict would have to move for the others to hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.measures.views import Views
from rpdsl.methods.infeasible.rules import Rules
from rpdsl.methods.optimise import optimise
from rpdsl.model.counterpart import Counterpart
from rpdsl.results.verify import check_line
from rpdsl.semantics.expression import Expression
from rpdsl.semantics.problem import Line, Objective, Problem


@dataclass(frozen=True)
class Easing:
    """The limit as written, and the nearest one that can be met. For a vector, both are its tightest entry's."""

    limit: float
    needed: float
    entry: str | None = None


def lines_of(rules: Rules, name: str) -> list[Line]:
    """The rule as lines, if it is a limit on some quantity."""
    problem = rules.problem
    account, count = problem.account, len(problem.assets)
    if name == "cash" and name in rules.settings:
        low, high = account.cash
        return [Line(name, problem.measure("cash"), np.array([low]), np.array([high]), account.places[name])]
    if name == "short_limit" and name in rules.settings:
        weight = Expression.of_weights(problem.assets)
        return [Line(name, weight, -account.short_limit, np.full(count, np.inf), account.places[name])]
    return [line for line in problem.lines if line.name == name]


def easing(rules: Rules, name: str, beside: Collection[str]) -> Easing | None:
    """None if the rule has no size, if moving it alone is not enough, or if time ran out."""
    others = [other for other in beside if other != name]
    if name in ("min_position", "min_trade") and name in rules.settings:
        return _least_size(rules, name, others)
    lines = lines_of(rules, name)
    if len(lines) != 1:
        return None
    line, problem = lines[0], rules.keeping(others)
    if term := line.sharpe_floor:
        ratio = problem.measure("sharpe").with_terms(nominal=term.nominal)
        best = optimise(
            replace(problem, objective=Objective("maximize", ratio, line.span)), rules.run.share(0.2, True)
        )
        return Easing(term.arguments["floor"], best.objective) if best.portfolio else None

    def excess(counterpart: Counterpart) -> Affine:
        sides = (
            (counterpart.loss(line.expression, sign, view) - sign * limit)[np.isfinite(limit)]
            for sign, limit in line.sides()
            for view in counterpart.views.of(line.expression)
        )
        return maximum(counterpart.builder, stack(sides))

    # As the objective, the line gets the binaries that its counts need.
    problem = replace(problem, objective=Objective("minimize", line.expression, line.span))
    if (portfolio := rules.attempt(problem, others, excess).answer.portfolio) is None:
        return None
    check = check_line(Views(problem), line, portfolio)
    return None if check.holds else Easing(check.limit, check.value, check.entry)


def _least_size(rules: Rules, name: str, others: list[str]) -> Easing | None:
    problem = rules.keeping([*others, name])
    sizes = getattr(problem.account, name)

    def shrunk(factor: float) -> Problem:
        return replace(problem, account=replace(problem.account, **{name: sizes * factor}))

    factor = largest_factor(rules, shrunk, others)
    return Easing(float(sizes.max()), float(sizes.max()) * factor) if factor else None


def largest_factor(rules: Rules, problem_at: Callable[[float], Problem], names: Collection[str]) -> float:
    """The largest factor below 1 at which a portfolio was found, to three digits; 0 if there is none.

    With integers a trial near the edge is slow, so the search ends early once one has been.
    """
    low, high, digits = 0.0, 1.0, 1e-3
    while high - low > digits * high and high > 1e-6 and not rules.run.is_over(True):
        middle, started = (low + high) / 2 if low or high > 0.1 else high / 10, rules.run.seconds
        found = rules.attempt(problem_at(middle), names).answer.portfolio
        low, high = (middle, high) if found else (low, middle)
        digits = 0.05 if rules.run.seconds - started > 1 else digits
    unit = 10.0 ** (math.floor(math.log10(low)) - 2) if low else 1.0
    return math.floor(low / unit) * unit
