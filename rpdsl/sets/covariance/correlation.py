"""Correlations move, and volatilities may too: the smallest box that has every ρᵢⱼ·σᵢ·σⱼ (Yap 3.5.3).

If the volatilities stay, the box is that set itself. If they move, it has the same worst case when every correlation's
interval contains zero, since the largest volatilities are then the worst; and also when the weights are long and the
highest correlations are nonnegative and semidefinite. Otherwise the set is not convex, and the box is more cautious.
"""

from __future__ import annotations

import numpy as np

from rpdsl.errors import SpecError
from rpdsl.sets.base import SetCentre
from rpdsl.sets.covariance.box import Entrywise, moves_allowed


class Correlation(Entrywise):
    """The arguments' diagonals are not read, and no correlation goes past ±1. `volatility` is a share of each."""

    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
        volatility: np.ndarray | None = None,
    ) -> None:
        covariance = around.market.covariance.matrix
        sizes = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = np.outer(sizes, sizes)
        correlation = np.clip(covariance / np.where(unit > 0, unit, 1.0), -1, 1)
        np.fill_diagonal(unit, 0.0)
        low, high = moves_allowed(around, "correlation", correlation, r, lower, upper)
        if (lower is not None and (lower[unit > 0] > 1).any()) or (
            upper is not None and (upper[unit > 0] < -1).any()
        ):
            raise SpecError(
                "the set is empty: a correlation lies between -1 and 1", fix="write 30% or 0.3, not 30"
            )
        low, high = np.maximum(low, -1 - correlation), np.minimum(high, 1 - correlation)
        share = np.zeros(len(sizes)) if volatility is None else around.size * volatility
        share = share * ~((low > high) & (unit > 0)).any(
            axis=1
        )  # crossed bounds stay crossed, and are refused
        products = [np.outer(end, end) for end in (np.maximum(1 - share, 0), 1 + share)]
        moves = [
            unit * move * product + covariance * (product - 1) for move in (low, high) for product in products
        ]
        super().__init__(around, np.min(moves[:2], axis=0), np.max(moves[2:], axis=0))
