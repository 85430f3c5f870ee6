"""The objective in both views, and the price of robustness: the nominal optimum beside the robust one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from rpdsl.errors import Error
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods.optimise import optimise
from rpdsl.methods.regret.cases import shortfalls
from rpdsl.methods.regret.constraint_generation import Adversary
from rpdsl.methods.regret.goal import Goal
from rpdsl.methods.regret.hindsight import Rival
from rpdsl.methods.run import Run
from rpdsl.methods.variants import without_regret
from rpdsl.results.record import by_asset, number
from rpdsl.semantics.problem import Problem
from rpdsl.verification.answer import Answer
from rpdsl.verification.evaluate import scalar, sharpe, worst_sharpe
from rpdsl.verification.verify import verify

_SECONDS = 10.0  # for each search, if the spec sets no time limit


def both_views(models: ScenarioModels, portfolio: Portfolio) -> dict[str, float | None]:
    """The objective on the nominal market, if that has what it needs, and at its worst. For regret(x), x itself."""
    objective = without_regret(models.problem).objective
    expression, nominal = objective.expression, math.nan
    needs = {need for _, term in expression.terms for need in term.entry.needs} - {"nominal"}
    is_known = needs <= models.problem.market.known
    if term := objective.special:
        multiple, shift = expression.terms[0][0][0], expression.constant[0]
        worst = shift + multiple * worst_sharpe(models, term, portfolio).value
        if is_known:
            nominal = shift + multiple * sharpe(models.nominal, portfolio).value
    else:
        worst = scalar(models, expression, objective.sign, portfolio).value
        if is_known:
            nominal = scalar(models, expression, objective.sign, portfolio, [models.nominal]).value
    return {"nominal": number(nominal), "worst": number(worst)}


def regret_of(models: ScenarioModels, portfolio: Portfolio, run: Run) -> dict[str, Any]:
    """The portfolio's largest regret: one that a case attains, and a proven ceiling. None for what was not found."""
    goal, attained, ceiling = Goal(models), math.nan, math.nan
    run = replace(_limited(run), progress=None)
    try:
        rival = Rival(goal)
        centres = [
            (k, region.worst(goal.still) if region else goal.still) for k, region in enumerate(goal.sets)
        ]
        rival.solve_all(centres, run.share(0.3, False))
        adversary = Adversary(rival, run)
        adversary.attack(portfolio, run.share(0.5, False), widely=True)
        ceiling = adversary.bound(portfolio, run) if any(goal.sets) else -math.inf
        rows = shortfalls(goal, rival.cases, portfolio)
        attained, ceiling = rows[0].regret, max(ceiling, *(row.most for row in rows))
    except Error as error:
        run.warn(f"the portfolio's regret could not be found: {error.diagnostics[0].message}")
    return {"name": goal.term.name, "at_least": number(attained), "at_most": number(ceiling)}


def _limited(run: Run) -> Run:
    return run if run.settings.time_limit else run.changed(time_limit=run.seconds + _SECONDS)


def price_of_robustness(models: ScenarioModels, run: Run) -> dict[str, Any]:
    """`price` is what the robust optimum gives up in the nominal view, and `gain` what it wins in the worst."""
    problem, plain = models.problem, without_regret(models.problem)
    needs = {need for term in plain.terms() for need in term.entry.needs} - {"nominal"}
    robust = _optimum(models, problem, "robust", run.share(0.5, False))
    if models.is_certain:
        nominal = robust
    elif needs <= problem.market.known:
        nominal = _optimum(models, plain.nominal(), "nominal", run)
    else:
        nominal = _row(models, Answer("no_solution"))
        run.warn(
            "there is no nominal optimum to compare with: only the scenarios have the data that it needs"
        )

    def difference(view: str) -> float | None:
        if None in (robust[view], nominal[view]):
            return None
        is_noise = math.isclose(robust[view], nominal[view], rel_tol=1e-7)
        return 0.0 if is_noise else plain.objective.sign * (robust[view] - nominal[view])

    loss = difference("worst")
    return {"robust": robust, "nominal": nominal, "price": difference("nominal"), "gain": loss and -loss}


def _optimum(models: ScenarioModels, problem: Problem, kind: str, run: Run) -> dict[str, Any]:
    run.say(f"solving for the {kind} optimum")
    try:
        answer = optimise(problem, replace(_limited(run), warnings=[]))
    except Error as error:
        run.warn(f"the {kind} optimum could not be found: {error.diagnostics[0].message}")
        answer = Answer("no_solution")
    return _row(models, answer)


def _row(models: ScenarioModels, answer: Answer) -> dict[str, Any]:
    portfolio = answer.portfolio
    return {
        "status": answer.status,
        "objective": number(answer.objective),
        **(both_views(models, portfolio) if portfolio else {"nominal": None, "worst": None}),
        "weights": by_asset(models.problem.assets, portfolio.weights) if portfolio else None,
        "broken": verify(models, portfolio).broken if portfolio else [],
    }
