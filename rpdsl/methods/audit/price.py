"""The objective in both views, and the price of robustness: the nominal optimum beside the robust one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from rpdsl.errors import Error
from rpdsl.measures.base import Portfolio
from rpdsl.measures.views import Views
from rpdsl.methods.optimise import optimise
from rpdsl.methods.regret.bracket import Adversary
from rpdsl.methods.regret.cases import shortfalls
from rpdsl.methods.regret.goal import Goal
from rpdsl.methods.regret.rival import Rival
from rpdsl.methods.run import Run
from rpdsl.methods.variants import without_regret
from rpdsl.results.answer import Answer
from rpdsl.results.evaluate import scalar, sharpe, worst_sharpe
from rpdsl.results.record import by_asset, number
from rpdsl.results.verify import verify
from rpdsl.semantics.problem import Problem

_SECONDS = 10.0  # for each search, if the spec sets no time limit


def both_views(views: Views, portfolio: Portfolio) -> dict[str, float | None]:
    """The objective on the nominal market, if that has what it needs, and at its worst. For regret(x), x itself."""
    objective = without_regret(views.problem).objective
    expression, nominal = objective.expression, math.nan
    needs = {need for _, term in expression.terms for need in term.entry.needs} - {"nominal"}
    is_known = needs <= views.problem.market.known
    if term := objective.special:
        multiple, shift = expression.terms[0][0][0], expression.constant[0]
        worst = shift + multiple * worst_sharpe(views, term, portfolio).value
        if is_known:
            nominal = shift + multiple * sharpe(views.nominal, portfolio).value
    else:
        worst = scalar(views, expression, objective.sign, portfolio).value
        if is_known:
            nominal = scalar(views, expression, objective.sign, portfolio, [views.nominal]).value
    return {"nominal": number(nominal), "worst": number(worst)}


def regret_of(views: Views, portfolio: Portfolio, run: Run) -> dict[str, Any]:
    """The portfolio's largest regret: one that a case attains, and a proven ceiling. None for what was not found."""
    goal, attained, ceiling = Goal(views), math.nan, math.nan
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


def price_of_robustness(views: Views, run: Run) -> dict[str, Any]:
    """`price` is what the robust optimum gives up in the nominal view, and `gain` what it wins in the worst."""
    problem, plain = views.problem, without_regret(views.problem)
    needs = {need for term in plain.terms() for need in term.entry.needs} - {"nominal"}
    robust = _optimum(views, problem, "robust", run.share(0.5, False))
    if views.is_certain:
        nominal = robust
    elif needs <= problem.market.known:
        nominal = _optimum(views, plain.nominal(), "nominal", run)
    else:
        nominal = _row(views, Answer("no_solution"))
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


def _optimum(views: Views, problem: Problem, kind: str, run: Run) -> dict[str, Any]:
    run.say(f"solving for the {kind} optimum")
    try:
        answer = optimise(problem, replace(_limited(run), warnings=[]))
    except Error as error:
        run.warn(f"the {kind} optimum could not be found: {error.diagnostics[0].message}")
        answer = Answer("no_solution")
    return _row(views, answer)


def _row(views: Views, answer: Answer) -> dict[str, Any]:
    portfolio = answer.portfolio
    return {
        "status": answer.status,
        "objective": number(answer.objective),
        **(both_views(views, portfolio) if portfolio else {"nominal": None, "worst": None}),
        "weights": by_asset(views.problem.assets, portfolio.weights) if portfolio else None,
        "broken": verify(views, portfolio).broken if portfolio else [],
    }
