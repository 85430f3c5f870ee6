"""Correlations move and variances stay: a box with δᵢⱼ = σᵢ·σⱼ times the move of the correlation."""

from __future__ import annotations

import numpy as np

from rpdsl.errors import SpecError
from rpdsl.sets.base import SetCentre
from rpdsl.sets.covariance.box import Entrywise, moves_allowed


class Correlation(Entrywise):
    """The arguments' diagonals are not read, and no correlation goes past ±1."""

    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
    ) -> None:
        covariance = around.market.covariance.matrix
        volatility = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = np.outer(volatility, volatility)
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
        super().__init__(around, unit * low, unit * high)
