"""From a bracket on the regret to an Answer, with the cases that explain it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from rpdsl.methods.postsolve.optimality import conclude
from rpdsl.methods.regret.cases import Shortfall, shortfalls
from rpdsl.methods.regret.constraint_generation import Bracket, distinct
from rpdsl.methods.regret.goal import Goal
from rpdsl.methods.regret.hindsight import Rival
from rpdsl.methods.run import Run
from rpdsl.results.record import by_asset, number
from rpdsl.sets.base import Outcome
from rpdsl.verification.answer import Answer
from rpdsl.verification.evaluate import Worst

_MEANS_SHOWN = 5


def report(rival: Rival, bracket: Bracket, scale: float, is_approximate: bool, run: Run) -> Answer:
    """The objective is the upper end. There are no shadow prices, since a limit moves the rival too."""
    goal, answer, upper = rival.goal, bracket.answer, max(bracket.upper, 0.0)
    if answer.portfolio is None:
        return answer
    rows = shortfalls(goal, rival.cases, answer.portfolio)
    worst, sign = rows[0], goal.problem.objective.sign
    slack = max(run.settings.gap, 1e-6) * upper + 1e-7 * scale / goal.multiple
    if math.isinf(upper):
        run.warn(
            "no upper bound on the regret was proven, so the objective is only the largest regret that was found",
            "raise `time_limit`, or limit the weights",
        )
        upper, answer = max(worst.regret, bracket.lower), replace(answer, guarantee="heuristic")
    elif is_approximate or upper - max(worst.regret, bracket.lower) > slack:
        answer = replace(answer, guarantee="conservative")
    if not (goal.adapts or goal.x.follows_market if goal.problem.scenarios else any(goal.sets)):
        run.warn(
            f"nothing that is uncertain moves the quantity in `{goal.term.name}`, so its least regret is zero"
        )
    found = replace(answer, shadow_prices=None, loss_bound=goal.multiple * bracket.lower + goal.shift)
    answer = conclude(found, run, scale, sign, sign * (goal.multiple * upper + goal.shift))
    return replace(
        answer,
        status="feasible" if answer.guarantee == "heuristic" else answer.status,
        cause=_cause(goal, worst, answer),
        extras={"regret": {"rival": goal.rival, "cases": _table(goal, rows)}},
    )


def _cause(goal: Goal, worst: Shortfall, answer: Answer) -> Worst:
    assert answer.portfolio is not None
    model, weights = goal.models.robust[worst.case.scenario], answer.portfolio.weights
    mean = model.market.mean + worst.case.move
    outcome = Outcome(float(mean @ weights), model.market.covariance.variance(weights), mean)
    return Worst(worst.regret, model, outcome if goal.sets[worst.case.scenario] else None)


def _table(goal: Goal, rows: list[Shortfall]) -> list[dict[str, Any]]:
    """Each scenario in the spec's order, and under a set its few worst means, the worst first."""
    table, assets, by_case = [], goal.problem.assets, {row.case: row for row in rows}
    for scenario, market in enumerate(goal.problem.markets):
        own = [case for case in by_case if case.scenario == scenario]
        for rank, case in enumerate(distinct(own, max(_MEANS_SHOWN // len(goal.sets), 1)), 1):
            names = [market.name, goal.sets[scenario] and f"mean {rank}"]
            entry = {
                "name": ", ".join(name for name in names if name) or "market",
                "best": number(-goal.sign * case.gain),
                "best_bound": number(-goal.sign * case.ceiling),
                "achieved": number(-goal.sign * by_case[case].achieved),
                "regret": number(by_case[case].regret),
                "weights": by_asset(assets, case.portfolio.weights),
            }
            table.append(
                entry | ({"mean": by_asset(assets, market.mean + case.move)} if goal.sets[scenario] else {})
            )
    return table
