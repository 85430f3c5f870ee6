"""Fixed and proportional transaction costs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rpdsl.account.account import Account
from rpdsl.account.decision import Decision
from rpdsl.account.needs import Needs
from rpdsl.account.rule import Rule, Settings
from rpdsl.cones.affine import Affine, Numbers
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError

_FIXED = ("fixed_cost", "buy_fixed_cost", "sell_fixed_cost")
_LINEAR = ("linear_cost", "buy_linear_cost", "sell_linear_cost")
# A fee must come with a trade that a solver can tell from none, or it could be paid just to shrink the portfolio.
_SMALLEST_CHARGED_TRADE = 1e-5
_SUSPECT_RATE = 0.05


@dataclass(frozen=True, eq=False)
class Fees(Rule):
    """A trade that is not zero pays fixed + linear·|trade|, each with one figure for buying and one for selling.

    The cost function is that of Lobo, Fazel and Boyd (2007), "Portfolio optimization with linear and fixed
    transaction costs"; the fixed part is modelled exactly, with the binaries for buying and selling. Fees are never
    dropped in a conflict: paying them shrinks the portfolio and its risk, so that would not only loosen the problem.
    """

    is_cost = True

    buy_fixed: np.ndarray
    sell_fixed: np.ndarray
    buy_linear: np.ndarray
    sell_linear: np.ndarray
    least: Numbers = 0.0

    @classmethod
    def read(cls, settings: Settings, account: Account) -> Fees | None:
        zero = np.zeros(len(account.assets))
        for name in _FIXED:
            if settings.setting(name, zero).any():
                account.require_value(name)
        for name in _LINEAR:
            if (rate := settings.setting(name, zero).max()) >= 1:
                message = f"`{name}` of {rate:g} takes the whole trade"
                raise SpecError(message, settings.place(name), f"did you mean {rate:g}bp?")

        def sides(both: str, *each: str) -> list[np.ndarray]:
            return [settings.setting(name, settings.setting(both, zero)) for name in each]

        fixed, linear = [fee / (account.value or 1) for fee in sides(*_FIXED)], sides(*_LINEAR)
        return cls(*fixed, *linear).refitted(account) if np.any([fixed, linear]) else None

    @property
    def fixed_fee(self) -> np.ndarray:
        return self.buy_fixed + self.sell_fixed

    @property
    def least_trade(self) -> Numbers:
        return self.least

    def refitted(self, account: Account) -> Fees:
        return replace(self, least=_SMALLEST_CHARGED_TRADE * ((self.fixed_fee > 0) & (account.step == 0)))

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        rates = np.minimum(self.buy_linear, self.sell_linear), self.buy_linear, self.sell_linear
        return {name: (rate, _SUSPECT_RATE) for name, rate in zip(_LINEAR, rates, strict=True)}

    def request(self, needs: Needs) -> None:
        rate = self.buy_linear + self.sell_linear
        needs.trade_parts |= rate > 0
        needs.round_trip_rate += rate
        needs.trade_binaries |= self.fixed_fee > 0
        needs.bought.tighten(self.least)
        needs.sold.tighten(self.least)

    def cost_form(self, builder: Builder, decision: Decision) -> Affine:
        trades = decision.trades
        fixed = trades.buying.dot(self.buy_fixed) + trades.selling.dot(self.sell_fixed)
        return fixed + trades.buy.dot(self.buy_linear) + trades.sell.dot(self.sell_linear)

    def continuous(self) -> Fees | None:
        if not self.fixed_fee.any():
            return self
        zero, linear = np.zeros_like(self.buy_fixed), (self.buy_linear, self.sell_linear)
        return Fees(zero, zero, *linear) if np.any(linear) else None

    def fees(self, account: Account, trades: np.ndarray) -> np.ndarray:
        bought, sold = self.buy_fixed + self.buy_linear * trades, self.sell_fixed - self.sell_linear * trades
        return np.where(trades > 0, bought, np.where(trades < 0, sold, 0.0))

    def marginal_fees(self, account: Account, trades: np.ndarray) -> np.ndarray:
        return np.where(trades > 0, self.buy_linear, -self.sell_linear)
