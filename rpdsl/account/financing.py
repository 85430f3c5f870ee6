"""What borrowed shares and borrowed cash cost over a holding period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.account.account import Account, Portfolio
from rpdsl.account.decision import Decision
from rpdsl.account.rule import Rule, Settings
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError

_SUSPECT_RATE = 1.0


def _negative_part(builder: Builder, vector: Affine) -> Affine:
    return (absolute(builder, vector) - vector) / 2


@dataclass(frozen=True, eq=False)
class ShortFee(Rule):
    """Each short position pays rate·|weight|."""

    rate: np.ndarray

    @classmethod
    def read(cls, settings: Settings, account: Account) -> ShortFee | None:
        rate = settings.setting("short_fee")
        if rate is None or not rate.any():
            return None
        if not account.short_limit.any() and not settings.place("short_limit"):
            message = "`short_fee` changes nothing, since the account has no short sales"
            settings.warn(message, settings.place("short_fee"), "set `short_limit`, or drop it")
        return cls(rate)

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        return {"short_fee": (self.rate, _SUSPECT_RATE)}

    def holding_cost_form(self, builder: Builder, decision: Decision, risk_free: float) -> Affine:
        charged = (self.rate > 0) & (decision.lower < 0)
        return _negative_part(builder, decision.weight[charged]).dot(self.rate[charged])

    def holding_cost(self, portfolio: Portfolio, risk_free: float) -> float:
        return float(self.rate @ np.maximum(-portfolio.weights, 0.0))


@dataclass(frozen=True, eq=False)
class BorrowRate(Rule):
    """Negative cash pays `rate` in place of the risk-free rate."""

    rate: float

    @classmethod
    def read(cls, settings: Settings, account: Account) -> BorrowRate | None:
        if (rate := settings.setting("borrow_rate")) is None:
            return None
        if not settings.place("cash"):
            message = "`borrow_rate` changes nothing, since the account does not borrow"
            settings.warn(message, settings.place("borrow_rate"), "let `cash` be negative, or drop it")
        return cls(rate)

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        return {"borrow_rate": (np.array([self.rate]), _SUSPECT_RATE)}

    def holding_cost_form(self, builder: Builder, decision: Decision, risk_free: float) -> Affine:
        low, high = decision.account.cash
        if low >= 0 or self.rate == risk_free:
            return Affine.of(0.0)
        if self.rate < risk_free and high > 0:
            raise SpecError(
                f"a `borrow_rate` of {self.rate:.4g}, below `risk_free` of {risk_free:.4g}, cannot be optimised "
                "while cash may be lent or borrowed",
                decision.account.places.get("borrow_rate"),
                "give the whole rate on a loan, not its spread over `risk_free`, for the same holding period",
            )
        return _negative_part(builder, decision.cash) * (self.rate - risk_free)

    def holding_cost(self, portfolio: Portfolio, risk_free: float) -> float:
        return (self.rate - risk_free) * max(-portfolio.cash, 0.0)
