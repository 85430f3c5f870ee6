"""The robust counterpart of a constraint: rows that hold exactly when it holds for every member of the sets.

Each set bounds its own worst case by duality (Ben-Tal, El Ghaoui and Nemirovski 2009, Robust Optimization), and the
rows are repeated for each scenario.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, maximum
from rpdsl.cones.builder import Builder, Rows
from rpdsl.measures.base import Decision
from rpdsl.measures.scenario_models import ScenarioModel, ScenarioModels
from rpdsl.semantics.expression import Expression, Term
from rpdsl.semantics.problem import Constraint
from rpdsl.semantics.scope import blaming
from rpdsl.sets.base import Exposure


@dataclass(frozen=True, eq=False)
class ConstraintRows:
    """The rows sign·(limit − expression) ≥ 0 of one side of a constraint in one scenario, for the entries in `mask`."""

    constraint: Constraint
    sign: float
    mask: np.ndarray
    rows: Rows
    is_equality: bool = False


class Counterpart:
    """Writes expressions of one problem into one builder."""

    def __init__(self, builder: Builder, decision: Decision, models: ScenarioModels) -> None:
        self.builder, self.decision, self.models = builder, decision, models
        self.is_conservative = False

    def loss(self, expression: Expression, sign: float, model: ScenarioModel) -> Affine:
        """An upper bound on each entry of sign·expression at its worst within the scenario's sets."""
        total = sign * self._affine(expression)
        for outer, inner in expression.absolutes:
            total += sign * absolute(self.builder, self._affine(inner)).mapped(outer)
        for mask, combination in expression.term_groups():
            total += self._terms([(sign * multiple, term) for multiple, term in combination], model) * mask
        return total

    def worst_loss(self, expression: Expression, sign: float) -> Affine:
        """The same for a scalar, over every scenario."""
        return maximum(
            self.builder, stack(self.loss(expression, sign, model) for model in self._models(expression))
        )

    def constrain(self, constraint: Constraint) -> list[ConstraintRows]:
        expression, added = constraint.expression, []
        with self.builder.part(constraint.name), blaming(constraint.span):
            models = self._models(expression)
            moves = expression.follows_market and bool(self.models.problem.sets)
            equal = (constraint.lower == constraint.upper) & (not moves)
            for sign, limit in constraint.sides():
                bounded = np.isfinite(limit) & ~equal
                for model in models if bounded.any() else ():
                    room = sign * limit[bounded] - self.loss(expression, sign, model)[bounded]
                    added.append(ConstraintRows(constraint, sign, bounded, self.builder.nonnegative(room)))
            for model in models if equal.any() else ():
                room = constraint.upper[equal] - self.loss(expression, 1.0, model)[equal]
                added.append(
                    ConstraintRows(constraint, 1.0, equal, self.builder.zero(room), is_equality=True)
                )
        return added

    def _models(self, expression: Expression) -> list[ScenarioModel]:
        models = self.models.of(expression)
        if len(models) > 1:
            self.builder.note(f"once for each of the {len(models)} scenarios")
        return models

    def _affine(self, expression: Expression) -> Affine:
        linear = expression.linear
        rows = np.repeat(np.arange(expression.size), np.diff(linear.indptr))
        return Affine(rows, self.decision.weight.columns[linear.indices], linear.data, expression.constant)

    def _terms(self, combination: list[tuple[float, Term]], model: ScenarioModel) -> Affine:
        """Collect what each adversary can act on, so that `return - cvar(5%)` sees one mean."""
        builder, decision = self.builder, self.decision
        total = Affine.of(0.0)
        exposures: dict[tuple[ScenarioModel, bool], np.ndarray] = {}
        for multiple, term in combination:
            seen = self.models.for_term(term, model)
            measure = seen.measure(term)
            with blaming(term.span):
                total += multiple * measure.form(builder, decision)
            parts = multiple * np.array([measure.returns, measure.variance, measure.volatility])
            if parts.any():
                exposures[seen, measure.is_active] = exposures.get((seen, measure.is_active), 0.0) + parts
        for (seen, is_active), parts in exposures.items():
            exposure, market = Exposure(*parts), seen.market
            x = decision.weight - market.benchmark if is_active else decision.weight
            builder.note(_described(exposure, is_active, seen is self.models.nominal))
            total += seen.uncertainty.bound(builder, x, exposure)
            if exposure.mean:
                paid = decision.cost + decision.holding_cost(
                    builder, market.risk_free, exact=exposure.mean > 0
                )
                total += exposure.mean * (market.risk_free * decision.cash - paid)
        own = Exposure(*exposures.get((model, False), ()))
        competes = own.has_risk or (own.mean and model.uncertainty.factors)
        if (model, True) in exposures and model.uncertainty.moves_risk and competes:
            builder.note("conservative: tracking error and the other terms each get their own worst case")
            self.is_conservative = True
        return total


def _described(exposure: Exposure, is_active: bool, is_nominal: bool) -> str:
    names = ("return", *(("tracking error²", "tracking error") if is_active else ("variance", "volatility")))
    terms = " ".join(
        f"{'−' if c < 0 else '+'} {abs(c):.6g}·{name}" for c, name in zip(exposure, names, strict=True) if c
    )
    return f"bounds {terms.removeprefix('+ ') or '0'} {'at the nominal data' if is_nominal else 'at its worst case'}"
