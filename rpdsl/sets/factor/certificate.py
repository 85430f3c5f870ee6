"""The S-lemma certificate for a factor set, an ellipsoid zᵀHz ≤ radius².

z is the deviation of the portfolio's mean and factor loadings from their estimates. H = diag(p, G), for p observations
and the Gram matrix G of the centred factor returns. The square root is concave, so volatility is at most its
linearisation in the variance at the worst-case volatility, `tangent`. The loss thus rises by at most
`constant` + g·z + zᵀQz, which is at most `bound` over the ellipsoid if, for a multiplier λ ≥ 0,
[[bound − constant − λ·radius², −gᵀ/2], [−g/2, λH − Q]] ⪰ 0.
"""

from __future__ import annotations

import math

import numpy as np

from rpdsl import tolerances
from rpdsl.semantics.problem import Market
from rpdsl.sets.base import Exposure, Outcome, Proof


def s_lemma(
    market: Market,
    x: np.ndarray,
    exposure: Exposure,
    worst: Outcome,
    radius: float,
    *,
    is_mean_separate: bool,
) -> Proof:
    """If `is_mean_separate`, the mean has a box of its own, whose worst case goes into `constant`."""
    model, horizon = market.factors, market.horizon
    assert model is not None
    assert worst.loadings is not None
    mean, pull = exposure.mean * (worst.expected - float(market.mean @ x)), exposure.mean * horizon
    constant, pull = (mean, 0.0) if is_mean_separate else (0.0, pull)
    nominal, tangent = market.covariance.variance(x), math.sqrt(worst.variance)
    weight = exposure.variance + (exposure.volatility / (2 * tangent) if tangent else 0.0)
    constant += exposure.volatility * (tangent - math.sqrt(nominal)) ** 2 / (2 * tangent or 1.0)
    ball, curve = np.pad(model.gram, (1, 0)), np.pad(weight * horizon * model.covariance, (1, 0))
    ball[0, 0] = model.rows
    slope = 2 * curve @ np.append(0.0, model.loadings @ x)
    slope[0] = pull
    z = np.append(mean / pull if pull else 0.0, (worst.loadings - model.loadings) @ x)
    steepest = float(np.linalg.eigvals(np.linalg.solve(ball, curve)).real.max())
    multiplier = max(
        float((slope + 2 * curve @ z) @ z) / (2 * radius**2 or 1.0), steepest * (1 + tolerances.EPSILON)
    )
    inner = multiplier * ball - curve
    corner = float(slope @ np.linalg.solve(inner, slope)) / 4 if radius and multiplier else 0.0
    matrix = np.block([[np.array([[corner]]), -slope[None] / 2], [-slope[:, None] / 2, inner]])
    return {
        "kind": "factor_s_lemma",
        "summary": f"the S-lemma on the factor model, with multiplier {multiplier:.4g}",
        "multiplier": multiplier,
        "radius": radius,
        "tangent": tangent,
        "constant": constant,
        "matrix": matrix.tolist() if radius else None,
        "bound": constant + multiplier * radius**2 + corner,
    }
