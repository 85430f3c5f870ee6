"""The counterpart shared by the factor sets: the largest loss when a portfolio's loadings range over a ball.

In axes where G is the identity and h·F is diag(ℓ), the variance is v = Σ(yⱼ + √ℓⱼ·ξⱼ)² + e², with y the factor risks
and e the residual risk. Over ξ₀² + ‖ξ‖² ≤ r², the largest α·ξ₀ + b·v + c·√v is the least, over σ and u, of

    r²/σ + σα²/4 + Σ yⱼ²/(u − σℓⱼ) + e²/u + c²u/(4(1 − bu))

Here 1/σ is the multiplier of the ball, and 1/u = b + c/(2t) comes from √v = min over t of v/(2t) + t/2.
"""

from __future__ import annotations

import math

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import norm, typical
from rpdsl.cones.builder import Builder
from rpdsl.semantics.problem import Market
from rpdsl.sets.base import Exposure
from rpdsl.sets.covariance import nominal

_SAME_STRETCH = 1e-10  # the ℓ count as equal within this share


class FactorForm:
    """`roots`·x is y, `stretch` is ℓ, and ‖`residual`∘x‖ is e, all for one holding period."""

    def __init__(self, market: Market) -> None:
        assert market.factors is not None
        self.market, model = market, market.factors
        triangle = np.linalg.cholesky(model.gram)
        whitened = np.linalg.solve(triangle, np.linalg.solve(triangle, model.covariance).T)
        values, vectors = np.linalg.eigh(market.horizon * whitened)
        kept = values > tolerances.EIGENVALUE * max(values[-1], 0)
        self.stretch = values[kept]
        self.roots = (triangle @ vectors[:, kept] * np.sqrt(self.stretch)).T @ model.loadings
        self.residual = np.sqrt(market.horizon * model.residual)
        self.usual_risk = math.sqrt(typical(market.covariance.variances))
        self.usual_residual = usual_norm(self.residual) or self.usual_risk

    def residual_risk(self, builder: Builder, x: Affine) -> Affine:
        """An upper bound on e."""
        return self.weighted_norm(builder, x, self.residual)

    def weighted_norm(self, builder: Builder, x: Affine, sizes: np.ndarray) -> Affine:
        """An upper bound on ‖sizes∘x‖."""

        def build() -> Affine:
            bound, usual = builder.variables(), usual_norm(sizes)
            builder.second_order(bound, x * (sizes / usual))
            return bound * usual

        return builder.shared((self, sizes.tobytes()), x, build) if sizes.any() else Affine.of(0.0)

    def loss(
        self,
        builder: Builder,
        x: Affine,
        exposure: Exposure,
        radius: Affine,
        usual_radius: float,
        pull: float,
    ) -> Affine:
        """An upper bound on that largest value, for α = `pull`. `usual_radius` is the size to expect of r."""
        if not (exposure.has_risk and usual_radius and self.stretch.size):
            return pull * radius + self._unmoved(builder, x, exposure)
        if not pull and self.stretch[0] > (1 - _SAME_STRETCH) * self.stretch[-1]:
            return self._evenly_stretched(builder, x, exposure, radius)
        builder.note("the worst loadings take one small cone for each factor")
        return self._with_multipliers(builder, x, exposure, radius, usual_radius, pull)

    def _unmoved(self, builder: Builder, x: Affine, exposure: Exposure) -> Affine:
        total, covariance = Affine.of(0.0), self.market.covariance
        if exposure.variance:
            total += exposure.variance * nominal.variance(builder, covariance, x)
        if exposure.volatility:
            total += exposure.volatility * nominal.volatility(builder, covariance, x)
        return total

    def _evenly_stretched(self, builder: Builder, x: Affine, exposure: Exposure, radius: Affine) -> Affine:
        builder.note("the worst loadings add a margin to the factor volatility, since F is the sample's")
        common = norm(builder, x.mapped(self.roots)) + math.sqrt(self.stretch[-1]) * radius
        risks = stack([common, self.residual_risk(builder, x)]) / self.usual_risk
        total = Affine.of(0.0)
        if exposure.variance:
            total += exposure.variance * self.usual_risk**2 * builder.square(risks, lambda: risks)
        if exposure.volatility:
            volatility = builder.variables()
            builder.second_order(volatility, risks)
            total += exposure.volatility * self.usual_risk * volatility
        return total

    def _with_multipliers(
        self,
        builder: Builder,
        x: Affine,
        exposure: Exposure,
        radius: Affine,
        usual_radius: float,
        pull: float,
    ) -> Affine:
        b, c, largest = exposure.variance, exposure.volatility, float(self.stretch[-1])
        margin = math.sqrt(largest) * usual_radius
        usual_u = 1 / (b + c / (2 * (self.usual_risk + margin)))
        usual_sigma = 1 / (pull / (2 * usual_radius) + largest * (1 + self.usual_risk / margin) / usual_u)
        sigma = builder.variables(scale=usual_sigma)
        u = builder.variables(scale=usual_u) if c else Affine.of(1 / b)
        usual_room = usual_u - usual_sigma * largest
        total = (
            _quotients(builder, radius, usual_radius, sigma, usual_sigma)
            + sigma * (pull**2 / 4)
            + _quotients(builder, x.mapped(self.roots), self.usual_risk, u - sigma * self.stretch, usual_room)
            + _quotients(builder, self.residual_risk(builder, x), self.usual_residual, u, usual_u)
        )
        if c:
            total += u * (c**2 / 4)  # u/(1 − bu) = u + b·u²/(1 − bu)
        if b and c:
            usual_slack = usual_u * c / (2 * (self.usual_risk + margin))
            total += b * c**2 / 4 * _quotients(builder, u, usual_u, 1 - b * u, usual_slack)
        return total


def usual_norm(sizes: np.ndarray) -> float:
    """What to expect of ‖sizes∘x‖ for a portfolio x: between one asset's size and that over √n."""
    return math.sqrt(float(np.mean(sizes**2)) / math.sqrt(len(sizes)))


def _quotients(
    builder: Builder, top: Affine, usual_top: float, bottom: Affine, usual_bottom: float
) -> Affine:
    """An upper bound on Σ topⱼ²/bottomⱼ, which also keeps every bottom from being negative."""
    bounds = builder.variables(top.size)
    builder.each_rotated(bounds, bottom / usual_bottom, top / usual_top)
    return bounds.sum() * (usual_top**2 / usual_bottom)
