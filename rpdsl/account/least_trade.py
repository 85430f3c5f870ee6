"""The least size of a trade."""

from __future__ import annotations

import numpy as np

from rpdsl.account.account import Account, Portfolio
from rpdsl.account.needs import Needs
from rpdsl.account.rule import LeastSize, Settings

_DEFAULT = 1e-4  # for an asset with a fixed fee and no lots


class LeastTrade(LeastSize):
    """trade = 0 or |trade| ≥ size, through the binaries for buying and selling."""

    name = "min_trade"
    default_meaning = "pays a fixed cost for no trade under 1bp"

    @classmethod
    def read(cls, settings: Settings, account: Account) -> LeastTrade | None:
        default = _DEFAULT * (account.has_fixed_fee & (account.step == 0))
        size = np.maximum(settings.setting(cls.name, default), account.least_trade)
        return cls(size) if size.any() else None

    @property
    def least_trade(self) -> np.ndarray:
        return self.size

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        return {self.name: (self.size, 0.5)}

    def request(self, needs: Needs) -> None:
        needs.trade_binaries |= self.size > 0
        needs.bought.tighten(self.size)
        needs.sold.tighten(self.size)

    def faults(self, portfolio: Portfolio, tolerance: float) -> str | None:
        too_small = self.is_too_small(portfolio.trades, tolerance)
        return portfolio.account.complaint("traded in too small an amount", too_small)

    def widened(self, may_borrow: bool) -> None:
        return None

    def setting_for(self, portfolio: Portfolio) -> str | None:
        return f"`{self.name} = 0`" if self.is_too_small(portfolio.trades, 0.0).any() else None
