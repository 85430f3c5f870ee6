"""Measures of the account and its trades, which no market can move."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute
from rpdsl.cones.builder import Builder
from rpdsl.measures.base import Decision, Measure, Portfolio


class Cash(Measure):
    scale = 1.0

    def form(self, builder: Builder, decision: Decision) -> Affine:
        return decision.cash

    def rest(self, portfolio: Portfolio) -> float:
        return portfolio.cash


class Cost(Measure):
    scale = 0.1

    def form(self, builder: Builder, decision: Decision) -> Affine:
        return decision.cost

    def rest(self, portfolio: Portfolio) -> float:
        return portfolio.cost


class Leverage(Measure):
    scale = 1.0

    def form(self, builder: Builder, decision: Decision) -> Affine:
        return absolute(builder, decision.weight).sum()

    def rest(self, portfolio: Portfolio) -> float:
        return float(np.abs(portfolio.weights).sum())


class Turnover(Measure):
    scale = 1.0

    def form(self, builder: Builder, decision: Decision) -> Affine:
        trades = decision.trades
        return (
            trades.buy + trades.sell if trades.has_parts.all() else absolute(builder, decision.trade)
        ).sum()

    def rest(self, portfolio: Portfolio) -> float:
        return float(np.abs(portfolio.trades).sum())
