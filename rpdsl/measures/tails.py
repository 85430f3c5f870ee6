"""Value at risk, cvar and evar: −return + κ·volatility, or on the history's rows if they are the distribution."""

from __future__ import annotations

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.measures.base import Decision, Measure
from rpdsl.measures.distributions import TailMeasure, multiple
from rpdsl.measures.historical_quantile import HistoricalValueAtRisk
from rpdsl.measures.historical_tails import HistoricalCvar, HistoricalEvar
from rpdsl.semantics.problem import Market


class Parametric(Measure):
    returns = -1.0

    def __init__(self, market: Market, name: TailMeasure, tail: float) -> None:
        super().__init__(market)
        self.name = name
        self.volatility = multiple(market.distribution, name, tail)

    def form(self, builder: Builder, decision: Decision) -> Affine:
        law = self.market.distribution.entry.name
        builder.note(f"{self.name} under `{law}` is −return + {self.volatility:.6g}·volatility")
        return super().form(builder, decision)


def _is_historical(market: Market) -> bool:
    return market.distribution.entry.name == "historical"


def value_at_risk(market: Market, tail: float) -> Measure:
    if _is_historical(market):
        return HistoricalValueAtRisk(market, tail)
    return Parametric(market, "value_at_risk", tail)


def cvar(market: Market, tail: float) -> Measure:
    return HistoricalCvar(market, tail) if _is_historical(market) else Parametric(market, "cvar", tail)


def evar(market: Market, tail: float) -> Measure:
    return HistoricalEvar(market, tail) if _is_historical(market) else Parametric(market, "evar", tail)
