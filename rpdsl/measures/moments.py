"""Measures made of the mean and the covariance alone."""

from __future__ import annotations

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.measures.base import UNBOUNDED, Decision, Measure, Portfolio
from rpdsl.semantics.problem import Market


class Return(Measure):
    returns = 1.0

    def over_distributions(self) -> Measure:
        return self


class ActiveReturn(Return):
    is_active = True


class Variance(Measure):
    variance = 1.0
    without_worst_case = UNBOUNDED


class Volatility(Measure):
    volatility = 1.0
    without_worst_case = UNBOUNDED


class TrackingError(Volatility):
    is_active = True


class TrackingVariance(Variance):
    """`tracking_error ^ 2`."""

    is_active = True


class SharpeMargin(Measure):
    """return − risk_free − floor·volatility, which is nonnegative exactly when sharpe ≥ floor."""

    returns = 1.0
    without_worst_case = "is never positive at its worst, since the volatility has no limit"

    def __init__(self, market: Market, floor: float = 0.0) -> None:
        super().__init__(market)
        self.volatility = -floor

    def form(self, builder: Builder, decision: Decision) -> Affine:
        return Affine.of(-self.market.risk_free)

    def rest(self, portfolio: Portfolio) -> float:
        return -self.market.risk_free
