"""What a measure provides, and the portfolio it looks at: unknown for its cone form, known for its value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.semantics.problem import Market


@dataclass(frozen=True, eq=False)
class Decision:
    """The portfolio as unknowns. `held` and `traded` are 0 or 1 for each asset, and exist if a line counts them.

    `lower` and `upper` are the tightest bounds known on the weights; derive any big-M from them.
    """

    weight: Affine
    trade: Affine
    cash: Affine
    cost: Affine
    trade_size: Affine | None
    held: Affine | None
    traded: Affine | None
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The portfolio as numbers, all shares of the account's value. `fees` is what each asset's trade costs."""

    weights: np.ndarray
    trades: np.ndarray
    fees: np.ndarray
    cash: float

    @property
    def cost(self) -> float:
        return float(self.fees.sum())


class Measure:
    """returns·return + variance·variance + volatility·volatility + a rest that no set can move.

    Built as `Measure(market, **arguments)`. Stating the first three as numbers lets all the terms of a line share
    one adversary. They apply to weight − benchmark if `is_active`. `scale` is the usual size of the rest.
    """

    returns = 0.0
    variance = 0.0
    volatility = 0.0
    is_active = False
    scale = 0.0

    def __init__(self, market: Market) -> None:
        self.market = market

    def form(self, builder: Builder, decision: Decision) -> Affine:
        """The rest as cones: an upper bound for a convex measure, a lower bound for a concave one."""
        return Affine.of(0.0)

    def rest(self, portfolio: Portfolio) -> float:
        """The rest as a number. The verifier uses it, so it shares nothing with `form`."""
        return 0.0
