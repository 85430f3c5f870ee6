"""What to write in place of one rule of a conflict."""

from __future__ import annotations

import numpy as np

from rpdsl.account.figures import is_round, rounded, shown
from rpdsl.account.rule import Rule
from rpdsl.methods.infeasibility.feasibility_relaxation import RelaxedLimit, constraints_of, relaxed_limit
from rpdsl.methods.infeasibility.rules import Rules
from rpdsl.methods.infeasibility.wording import NOT_ENOUGH
from rpdsl.semantics.problem import Constraint


def fix_for(rules: Rules, name: str, conflict: list[str], move: RelaxedLimit | None, is_share: bool) -> str:
    """It allows for the rules outside the conflict too where one change can, and otherwise says so."""
    has_others = len(rules.names) > len(conflict)
    if move is None:
        is_enough = not has_others or rules.trial([other for other in rules.names if other != name]).portfolio
        advice = rules.settings.get(name, Rule).advice
        return advice + ("" if is_enough else NOT_ENOUGH)
    against_all = relaxed_limit(rules, name, rules.names) if has_others else move
    if against_all is None:
        return _change(rules, name, move, is_share) + NOT_ENOUGH
    is_further = abs(against_all.needed - move.needed) > 1e-4 * abs(move.needed)
    return (
        _change(rules, name, against_all, is_share)
        + ", which leaves room for the other rules too" * is_further
    )


def _change(rules: Rules, name: str, move: RelaxedLimit, is_share: bool) -> str:
    if name in rules.settings:
        return rules.settings[name].fix(move.limit, move.needed)
    (constraint,) = constraints_of(rules, name)
    if constraint.sharpe_floor:
        floor = shown(rounded(move.needed, -1), False)
        return f"write `sharpe >= {floor}`" if move.needed > 0 else "drop it"
    sides = [sign for sign, _ in constraint.sides()]
    is_equation = bool((constraint.lower == constraint.upper).all())
    if (
        is_equation
        and constraint.expression.size == 1
        and len(move.misses) == 1
        and _is_exact(rules, constraint, move)
    ):
        return f"move its limit to {shown(rounded(move.needed, 1), is_share)}"
    changes = [
        _side(constraint, sign, miss, "" if len(sides) == 1 else "upper " if sign > 0 else "lower ", is_share)
        for sign, miss in move.misses.items()
    ]
    return "make it a range, and " * is_equation + " and ".join(changes)


def _is_exact(rules: Rules, constraint: Constraint, move: RelaxedLimit) -> bool:
    """Whether the figure can stand on both sides of `==`."""
    problem = rules.problem
    has_range = constraint.expression.follows_market and bool(problem.sets or problem.scenarios)
    return is_round(move.needed) and not has_range


def _side(constraint: Constraint, sign: float, miss: float, which: str, is_share: bool) -> str:
    limits = constraint.upper if sign > 0 else constraint.lower
    if len(np.unique(limits)) == 1:
        return f"move its {which}limit to {shown(rounded(limits[0] + sign * miss, sign), is_share)}"
    return f"{'raise' if sign > 0 else 'lower'} all its {which}limits by {shown(rounded(miss, 1), is_share)}"
