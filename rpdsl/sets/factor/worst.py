"""The worst move of a given portfolio's mean and loadings: a trust-region problem in m + 1 unknowns."""

from __future__ import annotations

import math

import numpy as np

from rpdsl.semantics.problem import Market
from rpdsl.sets.base import Exposure, Outcome


class FactorAdversary:
    """Works in `axes` X with XᵀGX = I and XᵀFX diagonal, where the ball is round and the variance separates."""

    def __init__(self, market: Market) -> None:
        from scipy import linalg

        assert market.factors is not None
        self.market, self.model = market, market.factors
        values, self.axes = linalg.eigh(self.model.covariance, self.model.gram)
        self.curvature = market.horizon * np.maximum(values, 0)

    def move(self, x: np.ndarray, exposure: Exposure, radius: float) -> tuple[float, np.ndarray]:
        """The moves z₀ of μ·x and z of Vx, for one row, with the largest loss within p·z₀² + zᵀGz ≤ radius²."""
        model, root = self.model, math.sqrt(self.model.rows)
        if not (radius and exposure.has_risk and self.curvature[-1]):
            return float(np.sign(exposure.mean)) * radius / root, np.zeros(len(self.curvature))
        start = self.axes.T @ (model.gram @ (model.loadings @ x))
        own = self.market.horizon * float(model.residual @ x**2)
        per_unit = exposure._replace(mean=exposure.mean * self.market.horizon / root)
        step = _on_sphere(self.curvature, start, own, per_unit, radius)
        return float(step[0]) / root, self.axes @ step[1:]

    def outcome(self, x: np.ndarray, mean_moves: np.ndarray, loading_moves: np.ndarray) -> Outcome:
        """What the weights get once each asset's mean and loadings, for one row, have moved by this much."""
        model, horizon = self.model, self.market.horizon
        mean, loadings = self.market.mean + horizon * mean_moves, model.loadings + loading_moves
        held = loadings @ x
        variance = horizon * float(held @ model.covariance @ held + model.residual @ x**2)
        return Outcome(float(mean @ x), max(variance, 0.0), mean=mean, loadings=loadings)


def _on_sphere(
    curvature: np.ndarray, start: np.ndarray, own: float, exposure: Exposure, radius: float
) -> np.ndarray:
    """The (ξ₀, ξ) of length `radius` with the largest a·ξ₀ + b·v + c·√v, where v = Σℓ(start + ξ)² + own.

    At the maximum ξ = ℓ·start/(κ − ℓ) and ξ₀ = a/(κ·(2b + c/√v)) for a κ above every ℓ, and the length falls as κ
    rises. The search is on the logarithm of κ's gap above the largest ℓ. In the hard case, `start` has nothing
    along that last axis; a nudge the size of rounding picks one of the equally bad directions.
    """
    from scipy.optimize import brentq

    (a, b, c), top = exposure, float(curvature[-1])
    reach = radius + float(np.linalg.norm(start))
    slopes, below = curvature * start, top - curvature
    slopes[-1] = math.copysign(max(abs(slopes[-1]), 1e-16 * top * reach), slopes[-1])

    def step(logarithm: float) -> np.ndarray:
        gap = math.exp(logarithm)
        loadings = slopes / (gap + below)
        variance = float(curvature @ (start + loadings) ** 2) + own
        return np.concatenate([[a / ((top + gap) * (2 * b + c / math.sqrt(variance)))], loadings])

    def overshoot(logarithm: float) -> float:
        point = step(logarithm) / radius
        return math.log(point @ point)

    gentlest = 2 * b + c / math.sqrt(top * reach**2 + own)
    least = abs(slopes[-1]) / (2 * radius)
    most = 2 * (float(np.linalg.norm(slopes)) + abs(a) / gentlest) / radius
    point = step(brentq(overshoot, math.log(least), math.log(most), xtol=1e-13))
    return point * (radius / np.linalg.norm(point))
