"""What a regret objective measures, and the specs for which it cannot be found.

Throughout the regret modules the quantity is turned into a gain G. For given weights it is affine in the move δ of
the mean from a scenario's own: G = level + exposure·δ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rpdsl.errors import SpecError
from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModel, ScenarioModels
from rpdsl.semantics.constraints import is_gain
from rpdsl.semantics.expression import Expression
from rpdsl.semantics.problem import Constraint
from rpdsl.sets.uncertainty import Uncertainty
from rpdsl.verification.evaluate import scalar, sharpe


@dataclass(frozen=True, eq=False)
class Score:
    """A portfolio's gain in one scenario."""

    level: float
    exposure: np.ndarray

    def at(self, move: np.ndarray) -> float:
        return self.level + float(self.exposure @ move)


class Goal:
    """The objective is a loss of `multiple`·regret + `shift`. `sign`·x is a loss, so G = −sign·x.

    `centres` are the scenarios without their sets. G rises by `slope` for each unit of expected return, or of the
    Sharpe ratio. `leanings` has 1 if a higher mean eases a line that the rival must meet, and −1 if a lower one does.
    """

    def __init__(self, models: ScenarioModels) -> None:
        problem, objective = models.problem, models.problem.objective
        assert objective.special is not None
        self.models, self.problem, self.term = models, problem, objective.special
        self.multiple = objective.sign * float(objective.expression.terms[0][0][0])
        self.shift = objective.sign * float(objective.expression.constant[0])
        self.x: Expression = self.term.arguments["x"]
        self.sign = -1.0 if is_gain(self.x) else 1.0
        self.is_relative = self.term.name == "relative_regret"
        self.rival: str = self.term.arguments.get("rival", "omniscient")
        self.adapts = self.rival == "omniscient" and any(
            constraint.expression.follows_market for constraint in problem.constraints
        )
        only = self.x.only_term
        self.per_sharpe = -self.sign * only[0] if only and only[1].entry.name == "sharpe" else 0.0
        self.centres = [
            ScenarioModel(Uncertainty(market, problem.market, {}))
            if self.x.follows_market
            else models.nominal
            for market in problem.markets
        ]
        self.slope = -self.sign * float(self._parts(self.x)[0, 0])
        self.leanings = {
            lean for constraint in problem.constraints if self.adapts for lean in self.leanings_of(constraint)
        }
        self.sets = [
            model.uncertainty.mean if self.slope or self.leanings else None for model in models.robust
        ]
        self.still = np.zeros(len(problem.assets))
        self._require_known_risk()

    def _parts(self, expression: Expression) -> np.ndarray:
        """For each entry, the multiple of the return that sets can move, and how much risk they can."""
        parts = np.zeros((2, expression.size))
        for multiples, term in expression.terms:
            if term.follows_market:
                measure = self.models.robust[0].measure(term)
                has_risk = bool(measure.variance or measure.volatility) or (
                    term.entry.name == "sharpe" and not term.arguments
                )
                parts += multiples * measure.returns, np.abs(multiples) * has_risk
        return parts

    def leanings_of(self, constraint: Constraint) -> set[float]:
        if "mean" not in self.problem.sets:
            return set()
        returns = self._parts(constraint.expression)[0]
        return {-sign * lean for sign, _ in constraint.sides() for lean in np.sign(returns).tolist() if lean}

    def _require_known_risk(self) -> None:
        sets, name = self.problem.sets, self.term.name
        for subject, moved in (("covariance", slice(1, 2)), ("factor_model", slice(0, 2))):
            if subject not in sets:
                continue
            if self._parts(self.x)[moved].any():
                raise SpecError(
                    f"`{name}` cannot be found over an uncertain {subject}: only scenarios and sets on the mean are",
                    sets[subject].span,
                    "write each covariance as a `scenario`, or optimise the quantity itself at its worst case",
                )
            for constraint in self.problem.constraints if self.adapts else ():
                if self._parts(constraint.expression)[moved].any():
                    raise SpecError(
                        f"an omniscient rival would meet `{constraint.name}` under every {subject} in the set in turn, "
                        "and the best of those cannot be found",
                        constraint.span,
                        f'add `rival: "fortuitous"` to `{name}`, or write each covariance as a `scenario`',
                    )

    def score(self, scenario: int, portfolio: Portfolio) -> Score:
        """From the verifier's side. A Sharpe ratio without volatility is infinite or NaN."""
        centre = self.centres[scenario]
        if not self.per_sharpe:
            value = scalar(self.models, self.x, self.sign, portfolio, [centre]).value
            return Score(-self.sign * value, self.slope * portfolio.weights)
        risk = math.sqrt(centre.market.covariance.variance(portfolio.weights))
        level = self.per_sharpe * sharpe(centre, portfolio).value + self.constant
        return Score(level, self.slope * portfolio.weights / risk if risk else self.still)

    @property
    def constant(self) -> float:
        return -self.sign * float(self.x.constant[0])

    def regret(self, best: float, achieved: float) -> float:
        """Of the gain `achieved` beside the gain `best`."""
        unit = self.unit(best)
        return (best - achieved) / unit if unit > 0 and math.isfinite(best) else math.inf

    def unit(self, best: float) -> float:
        return -self.sign * best if self.is_relative else 1.0

    def handicap(self, regret: float) -> float:
        """κ: a relative regret is at most this one exactly when κ·G(rival) ≤ G(portfolio). Otherwise 1."""
        return 1 + self.sign * regret if self.is_relative else 1.0

    def place(self, scenario: int, is_moved: bool) -> str:
        """Where something happens, as the end of a sentence."""
        name = self.problem.markets[scenario].name
        return (" for some mean in the set" if is_moved else "") + (f" in scenario `{name}`" if name else "")

    def not_positive(self, scenario: int, is_moved: bool, best: float) -> SpecError:
        return SpecError(
            "`relative_regret` divides by the best in hindsight, which must be positive, "
            f"but it is {best + 0.0:.4g}{self.place(scenario, is_moved)}",
            self.term.span,
            "use `regret`, which divides by nothing",
        )
