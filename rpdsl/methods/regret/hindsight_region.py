"""Every portfolio that the rival could choose in one scenario, as one program, for upper bounds on the regret."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import typical
from rpdsl.methods.regret.hindsight import Rival
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.homogeneous import homogenise
from rpdsl.semantics.problem import Problem
from rpdsl.sets.mean.ellipsoid import MeanEllipsoid


@dataclass(frozen=True, eq=False)
class Arena:
    """At the point v the rival gains −scale·objective(v) + exposure(v)·δ.

    It may allow more than the rival can do, and `is_whole` if it does not. `ends` bound the exposure, if known.
    """

    program: ConeProgram
    scale: float
    exposure: Affine
    ends: np.ndarray | None
    is_whole: bool


def arena_of(rival: Rival, scenario: int) -> Arena:
    goal = rival.goal
    rules = rival.rules_of(_loosest(rival, scenario), cuts=False)
    decision = rules.decision
    if not goal.per_sharpe:
        centred = rival.centred(rules, scenario)
        ends = (
            np.sort(goal.slope * np.array([decision.lower, decision.upper]), axis=0) if goal.slope else None
        )
        is_whole = not (goal.leanings or rules.split.buy.size)
        return Arena(centred.program, centred.scale, decision.weight * goal.slope, ends, is_whole)
    centre, risks = goal.centres[scenario], []

    def lack(counterpart: Counterpart) -> Affine:
        risks.append(counterpart.loss(goal.problem.measure("volatility"), 1.0, centre))
        return counterpart.loss(goal.problem.measure("sharpe", floor=0.0), -1.0, centre)

    centred, unit = rules.minimising(lack), math.sqrt(typical(centre.market.covariance.variances))
    builder = homogenise(centred.program)
    builder.nonnegative(unit - risks[0])
    scale = goal.per_sharpe * centred.scale / unit
    program = replace(builder.finish()[0], offset=-goal.constant / scale)
    return Arena(program, scale, decision.weight * (goal.slope / unit), None, False)


def _loosest(rival: Rival, scenario: int) -> Problem:
    """A problem that allows whatever the rival may do under any mean in the set."""
    goal, region = rival.goal, rival.goal.sets[scenario]
    if region is None or not goal.leanings:
        return rival.facing(scenario, goal.still)
    if len(goal.leanings) == 1 and (rival.rules.decision.lower >= 0).all():
        axes = np.eye(len(goal.still)) * min(goal.leanings)
        return rival.facing(scenario, np.diag([region.worst(axis) for axis in axes]))
    problem = rival.facing(scenario, goal.still)
    return replace(
        problem,
        constraints=tuple(
            constraint for constraint in problem.constraints if not goal.leanings_of(constraint)
        ),
    )


def semi_axes(region: MeanEllipsoid) -> np.ndarray:
    """The k by n matrix A with orthogonal rows for which the set is every Aᵀu with ‖u‖ ≤ 1."""
    root, residual = region.shape.root, region.shape.residual
    if residual is not None:
        root = np.vstack([root, np.diag(np.sqrt(residual))])
    _, lengths, axes = np.linalg.svd(region.radius * root, full_matrices=False)
    return np.asarray((lengths[:, None] * axes)[lengths > 1e-9 * lengths.max(initial=0)])
