"""One point of an efficient frontier: minimise risk subject to return ≥ target (the ε-constraint method).

The program is built once for each curve, nominal or robust, and only the target moves.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rpdsl.errors import Error
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModels
from rpdsl.methods import direct
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation, formulate
from rpdsl.results.record import by_asset, number
from rpdsl.semantics.expression import Expression, Term
from rpdsl.semantics.problem import Constraint, Objective, Problem
from rpdsl.studies.points import reason, why_unsolved
from rpdsl.studies.pricing_run import PricingRun
from rpdsl.studies.runner import Point
from rpdsl.verification.answer import Answer
from rpdsl.verification.evaluate import scalar
from rpdsl.verification.verify import verify


@dataclass(frozen=True, eq=False)
class Curves:
    """Solves a task, and gives its row of the frontier.

    A task names its `curve`, and either an `end` (least risk or highest return) or a `target` return with the
    assets `likely` to be held there. `nominal` is the problem with nothing uncertain, whose preferences may give way
    by less.
    """

    problem: Problem
    risk: Term
    nominal: Problem
    _templates: dict[str, Formulation] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Curves, (self.problem, self.risk, self.nominal)

    @cached_property
    def _models(self) -> dict[str, ScenarioModels]:
        return {"nominal": ScenarioModels(self.nominal), "robust": ScenarioModels(self.problem)}

    @cached_property
    def _axes(self) -> dict[str, tuple[Expression, float]]:
        """Each quantity, and the sign that makes it a loss."""
        risk = Expression.of_term(self.risk, len(self.problem.assets))
        return {"return": (self.problem.measure("return"), -1.0), "risk": (risk, 1.0)}

    @cached_property
    def _least_risk(self) -> Objective:
        """Variance has the minimiser of volatility, and gives a quadratic program."""
        risk = self.problem.measure("variance") if self.risk.name == "volatility" else self._axes["risk"][0]
        return Objective("minimize", risk, self.problem.objective.span)

    def __call__(self, task: Point, stop: threading.Event) -> Point:
        try:
            with np.errstate(all="ignore"):
                return self._point(task, stop)
        except Error as error:
            return {"status": "error", "target": task.get("target"), "reason": reason(error.diagnostics)}

    def _point(self, task: Point, stop: threading.Event) -> Point:
        curve, settings = task["curve"], self.problem.solver
        if "end" in task:
            formulation, run = self._end(curve, task["end"]), Run(settings, stop)
        else:
            run = PricingRun(settings, stop, assets=len(self.problem.assets), likely=task["likely"])
            formulation = self._at(curve, task["target"])
        answer = direct.solve(formulation, run)
        point: Point = {"status": answer.status, "target": task.get("target")}
        if answer.portfolio is None:
            point["reason"] = why_unsolved(formulation.models, answer, run)
        else:
            point |= self._figures(curve, answer, answer.portfolio)
            if "end" in task:
                point["target"] = point["return" if curve == "nominal" else "worst_return"]
        return point | {"warnings": [warning.headline() for warning in run.warnings]}

    def _variant(self, curve: str, objective: Objective, *constraints: Constraint) -> ScenarioModels:
        models = self._models[curve]
        return models.of_problem(
            replace(
                models.problem, objective=objective, constraints=(*models.problem.constraints, *constraints)
            )
        )

    def _end(self, curve: str, end: str) -> Formulation:
        richest = Objective("maximize", self._axes["return"][0], self.problem.objective.span)
        return formulate(self._variant(curve, self._least_risk if end == "safest" else richest))

    def _floored(self, curve: str, target: float) -> ScenarioModels:
        limits = np.array([target]), np.array([np.inf])
        floor = Constraint("the target return", self._axes["return"][0], *limits, self.problem.objective.span)
        return self._variant(curve, self._least_risk, floor)

    def _at(self, curve: str, target: float) -> Formulation:
        template = self._templates.get(curve) or formulate(self._floored(curve, 0.0))
        if not template.refiners:  # these may remember their cuts, and so serve one solve only
            self._templates[curve] = template
        constant = template.program.constant.copy()
        for part in template.constraint_rows:
            if part.constraint is template.problem.constraints[-1]:
                constant[part.rows.indices] -= target * part.rows.factors
        program = replace(template.program, constant=constant)
        return replace(template, models=self._floored(curve, target), program=program)

    def _figures(self, curve: str, answer: Answer, portfolio: Portfolio) -> Point:
        models, figures = self._models["robust"], {}
        for name, (expression, sign) in self._axes.items():
            is_known = set(expression.terms[0][1].entry.needs) <= self.problem.market.known
            figures[name] = (
                number(scalar(models, expression, sign, portfolio, [models.nominal]).value)
                if is_known
                else None
            )
        for name, (expression, sign) in self._axes.items():
            figures[f"worst_{name}"] = (
                figures[name]
                if models.is_certain
                else number(scalar(models, expression, sign, portfolio).value)
            )
        broken = verify(models, portfolio).broken if curve == "nominal" and not models.is_certain else []
        return figures | {
            "gap": number(answer.gap),
            "positions": int(np.count_nonzero(portfolio.weights)),
            "cash": number(portfolio.cash),
            "cost": number(portfolio.cost),
            "broken_at_worst": ", ".join(broken),
            "reason": "",
            "weights": by_asset(self.problem.assets, portfolio.weights),
        }
