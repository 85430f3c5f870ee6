"""Why a line holds: for each adversary, numbers from which anyone can bound what it can do, with no solver.

A proof's `bound` is the most that the set can add to the line's loss. The line holds in a view because the bounds
add up to no more than the `allowance`, the room that the line has there before any set moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from rpdsl.measures.base import Portfolio
from rpdsl.measures.scenario_models import ScenarioModel, ScenarioModels
from rpdsl.methods.audit.certificates_mean import mean_proof
from rpdsl.methods.audit.certificates_risk import covariance_proof, factor_proof
from rpdsl.semantics.expression import Term
from rpdsl.semantics.problem import Constraint
from rpdsl.sets.base import Exposure
from rpdsl.verification.evaluate import evaluate


def certificates(
    models: ScenarioModels, unmoved: ScenarioModels, constraint: Constraint, portfolio: Portfolio
) -> Iterator[dict[str, Any]]:
    """One for each side, scenario and group of entries. `unmoved` has the same scenarios and no sets."""
    expression = constraint.expression
    if models.is_certain or not expression.follows_market:
        return
    for sign, limit in constraint.sides():
        for model, centre in zip(models.robust, unmoved.robust, strict=True):
            room = sign * (limit - evaluate(unmoved, expression, sign, portfolio, [centre]).values)
            for mask, combination in expression.term_groups():
                entry = int(np.where(mask, room, np.inf).argmin())
                if mask[entry] and np.isfinite(room[entry]):
                    yield {
                        "sense": "<=" if sign > 0 else ">=",
                        "scenario": model.market.name,
                        "entry": expression.labels[entry] if expression.labels else None,
                        "allowance": float(room[entry]),
                        "proofs": _proofs(
                            model, _exposures(model, combination, sign), portfolio, float(room[entry])
                        ),
                    }


def _exposures(
    model: ScenarioModel, combination: list[tuple[float, Term]], sign: float
) -> dict[bool, np.ndarray]:
    """What the sets can act on, for the weights and for the weights less the benchmark."""
    exposures: dict[bool, np.ndarray] = {}
    for multiple, term in combination:
        if term.follows_market:
            measure = model.measure(term)
            parts = sign * multiple * np.array([measure.returns, measure.variance, measure.volatility])
            exposures[measure.is_active] = exposures.get(measure.is_active, 0.0) + parts
    return exposures


def _proofs(
    model: ScenarioModel, exposures: dict[bool, np.ndarray], portfolio: Portfolio, room: float
) -> list[dict[str, Any]]:
    sets, market, proofs = model.uncertainty, model.market, []
    for is_active, parts in exposures.items():
        x, exposure = portfolio.weights - is_active * market.benchmark, Exposure(*parts.tolist())
        shared = {"exposure": exposure._asdict(), "relative_to_benchmark": is_active}
        if sets.factors and any(exposure):
            proofs.append(
                {"uncertain": "factor_model", **shared, **factor_proof(sets.factors, market, x, exposure)}
            )
        if sets.covariance and exposure.has_risk:
            proofs.append(
                {
                    "uncertain": "covariance",
                    **shared,
                    **covariance_proof(sets.covariance, market, x, exposure),
                }
            )
    if sets.mean and False in exposures and (multiple := exposures[False][0]):
        left = room - sum(proof["bound"] for proof in proofs)
        proofs.append(
            {"uncertain": "mean", **mean_proof(sets.mean, market.mean, multiple * portfolio.weights, left)}
        )
    return proofs
