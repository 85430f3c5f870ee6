"""The least size of a position, also called a buy-in threshold."""

from __future__ import annotations

import numpy as np

from rpdsl.account.account import Account, Portfolio
from rpdsl.account.needs import Needs
from rpdsl.account.rule import LeastSize, Settings


class LeastPosition(LeastSize):
    """weight = 0 or |weight| ≥ size, through the binaries for holding."""

    name = "min_position"

    @classmethod
    def read(cls, settings: Settings, account: Account) -> LeastPosition | None:
        size = settings.setting(cls.name, 0.0)
        return cls(size) if np.any(size) else None

    @property
    def least_position(self) -> np.ndarray:
        return self.size

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        return {self.name: (self.size, 1.0)}

    def request(self, needs: Needs) -> None:
        needs.position_binaries |= self.size > 0
        needs.long.tighten(self.size)
        needs.short.tighten(self.size)

    def faults(self, portfolio: Portfolio, tolerance: float) -> str | None:
        too_small = self.is_too_small(portfolio.weights, tolerance)
        return portfolio.account.complaint("held in too small an amount", too_small)
