"""Value at risk, cvar and evar: each is −return + κ·volatility, with κ set by the distribution."""

from __future__ import annotations

import math
from statistics import NormalDist

from rpdsl.measures.base import Measure
from rpdsl.semantics.problem import Market


class Parametric(Measure):
    returns = -1.0

    def __init__(self, market: Market, multiple: float) -> None:
        super().__init__(market)
        self.volatility = multiple


def value_at_risk(market: Market, tail: float) -> Measure:
    return Parametric(market, -NormalDist().inv_cdf(tail))


def cvar(market: Market, tail: float) -> Measure:
    return Parametric(market, NormalDist().pdf(NormalDist().inv_cdf(tail)) / tail)


def evar(market: Market, tail: float) -> Measure:
    return Parametric(market, math.sqrt(-2 * math.log(tail)))
