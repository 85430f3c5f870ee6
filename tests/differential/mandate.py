"""A spec twice over: as text for rpdsl, and as NumPy functions that judge any orders."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from differential.account import Account, Portfolios, literal
from differential.quantities import Market, Quantity

CAP, FLOOR, EQUAL = 1, -1, 0
_OPERATORS = {CAP: "<=", FLOOR: ">=", EQUAL: "=="}
MINIMIZE, MAXIMIZE = 1, -1


def asset_names(count):
    return [f"S{i}" for i in range(count)]


@dataclass(frozen=True, eq=False)
class Constraint:
    quantity: Quantity
    sign: int
    limit: float

    @property
    def text(self):
        return f"{self.quantity.text} {_OPERATORS[self.sign]} {literal(self.limit)}"

    def miss(self, markets, portfolios):
        """How far each portfolio is past the limit, as a share of it, or of 1% if it is smaller."""
        signs = [self.sign] if self.sign else [CAP, FLOOR]
        misses = [self.quantity.worst(s, markets, portfolios) - s * self.limit for s in signs]
        return np.max(misses, axis=0) / max(abs(self.limit), 0.01)


@dataclass(frozen=True, eq=False)
class Objective:
    """With `regret`, the spec minimises the regret of `quantity` over the scenarios. `unit` multiplies it."""

    quantity: Quantity
    sign: int
    regret: bool = False
    unit: float = 1

    @property
    def text(self):
        text = f'regret({self.quantity.text}, rival: "fortuitous")' if self.regret else self.quantity.text
        sense = "minimize" if self.regret or self.sign == MINIMIZE else "maximize"
        return f"{sense} {text}" if self.unit == 1 else f"{sense} {self.unit} * ({text})"


@dataclass(frozen=True, eq=False)
class Mandate:
    """`markets` has one market for each scenario, and `market_text` declares them and their sets.

    `witness` is the orders that the limits were drawn around, which usually meet them all.
    """

    history: np.ndarray
    market_text: str
    markets: list[Market]
    account: Account
    objective: Objective
    constraints: list[Constraint]
    witness: np.ndarray
    gap: float

    @property
    def assets(self):
        return asset_names(self.history.shape[1])

    def text(self):
        lines = "".join(f"  {constraint.text}\n" for constraint in self.constraints)
        return (
            f"{self.market_text}account {{\n{self.account.text()}}}\n{self.objective.text}\n"
            f"subject to {{\n{lines}}}\nsolver {{ gap = {literal(self.gap)} }}\n"
        )

    def table(self):
        dates = pd.date_range("2020-01-03", periods=len(self.history), freq="7D", name="date")
        return pd.DataFrame(self.history, dates, self.assets)

    def breaches(self, shares, slip):
        """Rule or constraint → which rows of orders miss it by more than `slip`."""
        portfolios = Portfolios(self.account, shares)
        return self.account.breaches(portfolios, min(slip, 1e-8)) | {
            c.text: ~(c.miss(self.markets, portfolios) <= slip) for c in self.constraints
        }

    def feasible(self, shares):
        """The rows of orders that meet everything, to the precision of the arithmetic."""
        shares = np.atleast_2d(shares)
        in_account = self.account.breaches(Portfolios(self.account, shares), 1e-13)
        shares = shares[~np.any(list(in_account.values()), axis=0)]
        return shares[~np.any(list(self.breaches(shares, 1e-13).values()), axis=0)]

    def losses(self, shares):
        """The objective's quantity as something to minimise: a row for each scenario."""
        portfolios, objective = Portfolios(self.account, shares), self.objective
        return np.array([objective.sign * objective.quantity.value(m, portfolios) for m in self.markets])
