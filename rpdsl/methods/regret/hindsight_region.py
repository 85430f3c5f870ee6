"""The hindsight region: a cone program that contains every portfolio feasible in hindsight in one scenario.

Upper bounds on the regret maximise over it. For a Sharpe ratio it is homogenised, as by Charnes and Cooper, so that
the ratio is linear over it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import typical
from rpdsl.methods.regret.hindsight import Hindsight
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.homogeneous import homogenise
from rpdsl.semantics.problem import Problem


@dataclass(frozen=True, eq=False)
class HindsightRegion:
    """The point v of `program` has the gain −scale·objective(v) + exposure(v)·δ.

    It is a relaxation unless `is_exact`. `ends` are lower and upper bounds on the exposure, if known.
    """

    program: ConeProgram
    scale: float
    exposure: Affine
    ends: np.ndarray | None
    is_exact: bool


def hindsight_region(hindsight: Hindsight, scenario: int) -> HindsightRegion:
    objective = hindsight.objective
    rules = hindsight.rules_of(_relaxed_problem(hindsight, scenario), cuts=False)
    decision = rules.decision
    if not objective.per_ratio:
        centred = hindsight.centred(rules, scenario)
        ends = (
            np.sort(objective.slope * np.array([decision.lower, decision.upper]), axis=0)
            if objective.slope
            else None
        )
        is_exact = not (objective.mean_signs or rules.may_overpay)
        return HindsightRegion(
            centred.program, centred.scale, decision.weight * objective.slope, ends, is_exact
        )
    centre, risks = objective.centres[scenario], []

    def deficit(counterpart: Counterpart) -> Affine:
        risks.append(counterpart.loss(objective.problem.measure("volatility"), 1.0, centre))
        return counterpart.loss(objective.numerator, -1.0, centre)

    centred, unit = rules.minimising(deficit), math.sqrt(typical(centre.market.covariance.variances))
    builder = homogenise(centred.program)
    builder.nonnegative(unit - risks[0])
    scale = objective.per_ratio * centred.scale / unit
    program = replace(builder.finish()[0], offset=-objective.constant / scale)
    return HindsightRegion(program, scale, decision.weight * (objective.slope / unit), None, False)


def _relaxed_problem(hindsight: Hindsight, scenario: int) -> Problem:
    """A problem that allows every portfolio that is feasible under some mean in the set."""
    objective, mean_set = hindsight.objective, hindsight.objective.sets[scenario]
    if mean_set is None or not objective.mean_signs:
        return hindsight.problem_at(scenario, objective.no_move)
    if len(objective.mean_signs) == 1 and (hindsight.rules.decision.lower >= 0).all():
        axes = np.eye(len(objective.no_move)) * min(objective.mean_signs)
        return hindsight.problem_at(scenario, np.diag([mean_set.worst(axis) for axis in axes]))
    problem = hindsight.problem_at(scenario, objective.no_move)
    return replace(
        problem,
        constraints=tuple(
            constraint for constraint in problem.constraints if not objective.mean_signs_of(constraint)
        ),
    )
