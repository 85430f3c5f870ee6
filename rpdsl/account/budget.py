"""The budget: what the weights and the fees leave in cash lies in the range `cash`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rpdsl import tolerances
from rpdsl.account.account import Account, Portfolio
from rpdsl.account.decision import Decision
from rpdsl.account.figures import is_round, rounded, shown
from rpdsl.account.rule import WIDE, Limit, Rule, Settings
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError

_FEE_PENALTY = 2.0  # above 1, so that paying fees is never the cheaper way to use up cash
_UNDER_HALF_A_CENT = 0.002
LAST_BIT = 1e-15  # of a weight, in doubles
_SUM_ERROR = 1e-13  # what adding up the weights in doubles may lose
_NEWTON_STEPS = 5  # one is exact while the fees are linear
_MOST_PLAUSIBLE = 5.0  # cash or a loan of more times the account is a percentage without its sign


@dataclass(frozen=True, eq=False)
class Budget(Rule):
    """low ≤ 1 − Σ weight − cost ≤ high. By default both are 0, except that `high` leaves room for any one lot."""

    name = "cash"
    default_meaning = "is fully invested"
    is_always_in_force = includes_fees = absorbs_rounding = True

    low: float
    high: float

    @classmethod
    def read(cls, settings: Settings, account: Account) -> Budget:
        given, place = settings.setting("cash"), settings.place("cash")
        low, high = (given.low, given.high) if given else (0.0, float(account.step.max()))
        if low == np.inf or high == -np.inf:
            raise SpecError("`cash` cannot be infinite", place)
        if account.step.all() and low == high:
            settings.warn("whole lots rarely add up to an exact `cash`", place, "give a range, as in 0..1%")
        return cls(low, high)

    @property
    def cash_range(self) -> tuple[float, float]:
        return self.low, self.high

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        low, high = self.cash_range
        most = min((1 + account.short_limit.sum()) * (1 + tolerances.EPSILON), _MOST_PLAUSIBLE)
        return {"cash": (np.array([high, 0.0 if -_MOST_PLAUSIBLE < low < 0 else low]), most)}

    def faults(self, portfolio: Portfolio, tolerance: float) -> str | None:
        (low, high), account = self.cash_range, portfolio.account
        if (
            low - (overdraft(account) if account.step.all() else tolerance)
            <= portfolio.cash
            <= high + tolerance
        ):
            return None
        allowed = f"{low:.4%}" if low == high else f"{low:.4%} to {high:.4%}"
        return f"weights and fees leave {portfolio.cash:.4%} in cash, and the account allows {allowed}"

    @property
    def is_unlimited(self) -> bool:
        return self.low == -np.inf

    def dropped(self) -> Budget:
        return Budget(min(self.low, -WIDE), max(self.high, WIDE))

    def limit(self) -> Limit:
        return Limit("cash", np.array([self.low]), np.array([self.high]))

    def fix(self, limit: float, needed: float) -> str:
        low, high = self.cash_range
        if low == high and is_round(needed):
            low = high = rounded(needed, 1)
        elif needed > high:
            high = rounded(needed, 1)
        else:
            low = rounded(needed, -1)
        return f"write {_setting(low, high)}"

    def widened(self, may_borrow: bool) -> Budget:
        return Budget(-WIDE if may_borrow else self.low, WIDE)

    def excess(self, builder: Builder, decision: Decision) -> Affine:
        low, high = self.cash_range
        beyond = stack([decision.cash - high, low - decision.cash, 0.0])
        return maximum(builder, beyond) + _FEE_PENALTY * decision.cost

    def setting_for(self, portfolio: Portfolio) -> str | None:
        (low, high), cash, account = self.cash_range, portfolio.cash, portfolio.account
        if low <= round(cash, 9) <= high:
            return None
        if is_round(cash) and not account.has_costs and not account.step.any():
            return _setting(rounded(cash, 1), rounded(cash, 1))
        top = (
            cash + high - low if cash > high else high
        )  # the default's width is the room that whole lots need
        return _setting(rounded(min(cash, low), -1), rounded(top, 1))


def _setting(low: float, high: float) -> str:
    return f"`cash = {shown(low)}`" if low == high else f"`cash = {shown(low)}..{shown(high)}`"


def overdraft(account: Account) -> float:
    """The share of the value by which whole lots may seem to overspend: under half a cent, if doubles can tell.

    They are placed as printed, so the money must be there.
    """
    assert account.value is not None
    return float(np.clip(_UNDER_HALF_A_CENT / account.value, LAST_BIT, tolerances.ROUNDING))


def balanced(account: Account, weights: np.ndarray, movable: np.ndarray, noise: float) -> Portfolio:
    """Bring the cash into its range, or to an end that is within `noise`, by moving the `movable` weights."""
    portfolio = account.settle(weights)
    cash = float(np.clip(portfolio.cash, *account.cash))
    cash = next((end for end in account.cash if abs(cash - end) <= noise), cash)
    shares = np.where(movable, np.minimum(np.abs(weights), np.abs(portfolio.trades)), 0.0)
    for _ in range(_NEWTON_STEPS if shares.any() else 0):
        outlay = account.outlay(portfolio.trades)
        portfolio = account.settle(portfolio.weights + (portfolio.cash - cash) * shares / (shares @ outlay))
        if abs(portfolio.cash - cash) <= _SUM_ERROR:
            break
    is_rounding = abs(portfolio.cash - cash) <= (overdraft(account) if account.step.all() else _SUM_ERROR)
    return replace(portfolio, cash=cash) if is_rounding else portfolio
