"""The limit on short sales."""

from __future__ import annotations

import numpy as np

from rpdsl.account.account import Account, Portfolio
from rpdsl.account.decision import Decision
from rpdsl.account.figures import rounded, shown
from rpdsl.account.rule import WIDE, Limit, Settings, SizeRule
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import maximum
from rpdsl.cones.builder import Builder


class ShortLimit(SizeRule):
    """weight ≥ −size, where the size is 0 by default and may be infinite."""

    name = "short_limit"
    default_meaning = "has no short sales"
    is_always_in_force = True

    @classmethod
    def read(cls, settings: Settings, account: Account) -> ShortLimit:
        return cls(settings.setting(cls.name, np.zeros(len(account.assets))))

    def percentages(self, account: Account) -> dict[str, tuple[np.ndarray, float]]:
        return {self.name: (self.size, 2.0)}

    def weight_limits(self, account: Account) -> tuple[np.ndarray, float]:
        return 0.0 - self.size, np.inf

    def faults(self, portfolio: Portfolio, tolerance: float) -> str | None:
        too_short = ~(portfolio.weights >= -self.size - tolerance)
        return portfolio.account.complaint("shorter than allowed", too_short)

    @property
    def is_unlimited(self) -> bool:
        return bool(np.isinf(self.size).any())

    def dropped(self) -> ShortLimit:
        return ShortLimit(np.maximum(self.size, WIDE))

    def limit(self) -> Limit:
        return Limit("weight", -self.size, np.full(len(self.size), np.inf))

    def widened(self, may_borrow: bool) -> ShortLimit:
        return ShortLimit(self.size + WIDE) if may_borrow else self

    def excess(self, builder: Builder, decision: Decision) -> Affine:
        return maximum(builder, stack([-decision.weight, 0.0]))

    def setting_for(self, portfolio: Portfolio) -> str | None:
        depth = rounded(-portfolio.weights.min(), 1)
        return f"`{self.name} = {shown(depth)}`" if depth > 0 else None
