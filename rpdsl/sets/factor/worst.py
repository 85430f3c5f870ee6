"""The worst move of a given portfolio's mean and loadings: a trust-region subproblem in m + 1 unknowns.

It maximises a·ξ₀ + b·v + c·√v over a sphere, where the variance is v = Σℓ(start + ξ)² + the residual variance. At
the maximum ξ = ℓ·start/(κ − ℓ) and ξ₀ = a/(κ·(2b + c/√v)), for a multiplier κ above every ℓ.
"""

from __future__ import annotations

import math

import numpy as np

from rpdsl.semantics.problem import Market
from rpdsl.sets.base import Exposure, Outcome
from rpdsl.sets.trust_region import maximise_on_sphere

_LEAST_SLOPE = 1e-16  # relative; the size of rounding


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
        a, b, c = exposure.mean * self.market.horizon / root, exposure.variance, exposure.volatility
        top, reach = float(self.curvature[-1]), radius + float(np.linalg.norm(start))

        def mean_move(multiplier: float, step: np.ndarray) -> float:
            variance = float(self.curvature @ (start + step) ** 2) + own
            return a / (multiplier * (2 * b + c / math.sqrt(variance)))

        steepest = abs(a) / (2 * b + c / math.sqrt(top * reach**2 + own))
        mean, step = maximise_on_sphere(
            self.curvature, self.curvature * start, radius, _LEAST_SLOPE * top * reach, mean_move, steepest
        )
        return mean / root, self.axes @ step

    def outcome(self, x: np.ndarray, mean_moves: np.ndarray, loading_moves: np.ndarray) -> Outcome:
        """What the weights get once each asset's mean and loadings, for one row, have moved by this much."""
        model, horizon = self.model, self.market.horizon
        mean, loadings = self.market.mean + horizon * mean_moves, model.loadings + loading_moves
        held = loadings @ x
        variance = horizon * float(held @ model.covariance @ held + model.residual @ x**2)
        return Outcome(float(mean @ x), max(variance, 0.0), mean=mean, loadings=loadings)
