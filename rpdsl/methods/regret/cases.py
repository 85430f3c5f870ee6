"""The least largest regret over the cases solved so far (Hauser, Krishnamurthy and Tütüncü, 4.1 and 4.3).

Over all the scenarios, or all the corners of a set, it is the answer. Over fewer cases it is a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.measures.base import Portfolio
from rpdsl.methods.regret import sharpe as regret_sharpe
from rpdsl.methods.regret.goal import Goal
from rpdsl.methods.regret.hindsight import Case
from rpdsl.methods.regret.sharpe import Targets
from rpdsl.methods.run import Run
from rpdsl.methods.search import search
from rpdsl.model.counterpart import Counterpart
from rpdsl.model.formulation import Formulation, Loss
from rpdsl.sets.base import MeanSet
from rpdsl.sets.mean.box import MeanBox
from rpdsl.sets.mean.budget import MeanBudget
from rpdsl.sets.mean.ellipsoid import MeanEllipsoid
from rpdsl.sets.mean.polyhedral import MeanPolyhedral
from rpdsl.verification.answer import Answer


@dataclass(frozen=True, eq=False)
class Shortfall:
    """A portfolio in one case: its gain, its regret against the rival that was found, and against any rival."""

    case: Case
    achieved: float
    regret: float
    most: float


def shortfalls(goal: Goal, cases: Sequence[Case], portfolio: Portfolio) -> list[Shortfall]:
    """The worst first."""
    scores = [goal.score(scenario, portfolio) for scenario in range(len(goal.centres))]
    rows = []
    for case in cases:
        achieved = scores[case.scenario].at(case.move)
        regret = goal.regret(case.gain, achieved)
        rows.append(Shortfall(case, achieved, regret, max(regret, goal.regret(case.ceiling, achieved))))
    return sorted(rows, key=lambda row: -row.regret)


def _targets(goal: Goal, cases: Sequence[Case]) -> Targets:
    return Targets(
        np.array([case.scenario for case in cases]),
        np.array([case.move for case in cases]),
        np.array([case.gain for case in cases]),
        np.array([goal.unit(case.gain) for case in cases]),
    )


def largest_regret(goal: Goal, cases: Sequence[Case]) -> Loss:
    """The spec's loss over these cases; for a Sharpe ratio, the first of the losses that lead to it."""
    targets = _targets(goal, cases)
    if goal.per_sharpe:
        return regret_sharpe.margins(goal, targets, None)

    def loss(counterpart: Counterpart) -> Affine:
        builder, parts = counterpart.builder, []
        builder.note(
            f"the largest shortfall from the best in hindsight, over {len(cases):,} cases solved first"
        )
        for scenario in np.unique(targets.scenarios).tolist():
            own = targets.scenarios == scenario
            centre = counterpart.loss(goal.x, goal.sign, goal.centres[scenario])
            rows = targets.gains[own] - counterpart.decision.weight.mapped(goal.slope * targets.moves[own])
            if goal.is_relative:
                parts.append((rows + centre) / targets.units[own])
            else:
                parts.append(
                    centre + maximum(builder, rows) if rows.values.any() else centre + rows.constant.max()
                )
        return goal.multiple * maximum(builder, stack(parts), 1.0 if goal.is_relative else None) + goal.shift

    return loss


def least_regret(
    goal: Goal, rules: Formulation, cases: Sequence[Case], run: Run, *, has_loss: bool = False
) -> Answer:
    """The bound is on the regret itself. `has_loss` says that `rules` already minimises it over these cases."""
    if goal.per_sharpe:
        found = regret_sharpe.minimise(goal, rules, _targets(goal, cases), run)
        bound = found.loss_bound
    else:
        found = search(rules if has_loss else rules.minimising(largest_regret(goal, cases)), run)
        bound = (found.loss_bound - goal.shift) / goal.multiple
    if goal.handicap(bound) < 0 and math.isfinite(bound):  # past 100%, a better rival makes the share smaller
        bound = 1 + (bound - 1) * min(case.gain / case.ceiling for case in cases)
    return replace(found, loss_bound=max(bound, 0.0))


def corners(region: MeanSet | None, still: np.ndarray, most: int) -> list[np.ndarray] | None:
    """Moves whose hull is the set; None if it is curved, an intersection, or has more than `most` corners."""
    if region is None or (
        isinstance(region, MeanEllipsoid) and not (region.radius * region.shape.variances).any()
    ):
        return [still]
    if isinstance(region, MeanBox):
        ends = [sorted({low, high}) for low, high in zip(region.low, region.high, strict=True)]
        return [np.array(move) for move in product(*ends)] if math.prod(map(len, ends)) <= most else None
    if not isinstance(region, MeanBudget | MeanPolyhedral):
        return None
    moving = np.flatnonzero(region.radii).tolist()
    whole, part = divmod(min(budget_of(region), len(moving)), 1)
    count = int(whole) + (part > 0)
    if count > 1 and math.comb(len(moving), count) * 2**count * (count if part else 1) > most:
        return None
    shares = 1 - (1 - part) * np.eye(count) if part else np.ones((1, count))
    moves = []
    for chosen, share, signs in product(combinations(moving, count), shares, product((-1, 1), repeat=count)):
        move = still.copy()
        move[list(chosen)] = share * signs
        moves.append(move * region.radii)
    return moves


def budget_of(region: MeanBudget | MeanPolyhedral) -> float:
    """How many means can be at the ends of their ranges at once."""
    return region.gamma if isinstance(region, MeanBudget) else 1.0
