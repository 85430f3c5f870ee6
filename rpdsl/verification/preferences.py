"""By how much a portfolio misses each preference."""

from __future__ import annotations

import math

import numpy as np

from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.semantics.problem import Constraint
from rpdsl.verification.evaluate import evaluate
from rpdsl.verification.verify import check_constraint


def missed_by(models: ScenarioModels, preference: Constraint, portfolio: Portfolio) -> float:
    """Zero if it holds. Otherwise how far its worst case is past the limits, summed over its entries."""
    check = check_constraint(models, preference, portfolio)
    if check.holds:
        return 0.0
    if preference.ratio_floor:
        return -check.slack if math.isfinite(check.slack) else check.limit
    return sum(
        float(
            np.maximum(
                sign * (evaluate(models, preference.expression, sign, portfolio).values - limit), 0
            ).sum()
        )
        for sign, limit in preference.sides()
    )


def misses(models: ScenarioModels, portfolio: Portfolio) -> dict[str, float]:
    """Each preference's miss by name, whether or not it has been turned into a constraint."""
    problem, total = models.problem, dict[str, float]()
    for each in (*problem.preferences, *(p for constraint in problem.constraints for p in constraint.eases)):
        total[each.name] = total.get(each.name, 0.0) + missed_by(models, each, portfolio)
    return total
