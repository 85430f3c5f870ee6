"""An account's rules in NumPy, written from the manual, for many portfolios at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


def literal(value):
    """A number, a vector in the order of the assets, or a range given as a tuple, as a spec writes it."""
    if isinstance(value, tuple):
        return f"{literal(value[0])}..{literal(value[1])}"
    if np.ndim(value):
        return "[" + ", ".join(map(literal, value)) + "]"
    return np.format_float_positional(float(value), trim="-")


@dataclass(frozen=True, eq=False)
class Account:
    """`settings` is the spec's `account` block; the defaults are the manual's."""

    settings: dict

    def get(self, name, default=0.0):
        return np.broadcast_to(self.settings.get(name, default), self.settings["price"].shape)

    def text(self):
        return "".join(f"  {name} = {literal(value)}\n" for name, value in self.settings.items())

    def without_lots(self):
        kept = {name: value for name, value in self.settings.items() if name != "lot"}
        return replace(self, settings=kept | {"cash": self.cash})

    @cached_property
    def share(self):
        """The weight of one share."""
        return self.settings["price"] / self.settings["value"]

    @cached_property
    def holdings(self):
        return self.get("holdings")

    @cached_property
    def lot(self):
        return self.get("lot")

    @cached_property
    def cash(self):
        return self.settings.get("cash", (0.0, float((self.lot * self.share).max())))

    @cached_property
    def rates(self):
        return {
            (side, kind): self.get(f"{side}_{kind}_cost", self.get(f"{kind}_cost"))
            for side in ("buy", "sell")
            for kind in ("fixed", "linear")
        }

    @cached_property
    def min_trade(self):
        fixed = self.rates["buy", "fixed"] + self.rates["sell", "fixed"] + self.get("min_cost")
        return self.get("min_trade", 1e-4 * ((fixed > 0) & (self.lot == 0)))

    def fees(self, shares):
        """Each order's fee, as a share of the account."""
        size, value = np.abs(shares) * self.share, self.settings["value"]
        buy, sell = (
            self.rates[side, "fixed"] + self.rates[side, "linear"] * size * value for side in ("buy", "sell")
        )
        fee = np.where(shares > 0, buy, sell) + self.get("share_cost") * np.abs(shares)
        fee = np.minimum(np.maximum(fee, self.get("min_cost")), self.get("max_cost", np.inf))
        return (shares != 0) * fee / value + self.get("impact") * size ** self.get("impact_power", 1.5)

    def in_lots(self, shares, rounding=np.round):
        """Whole lots, except where the order closes the position."""
        lot = np.where(self.lot > 0, self.lot, 1.0)
        return np.where((self.lot > 0) & (shares != -self.holdings), lot * rounding(shares / lot), shares)

    def breaches(self, portfolios, slip):
        """Rule → which portfolios break it by more than `slip` of the account."""
        weight, trade, shares = portfolios.weight, portfolios.trade, portfolios.shares
        overdraft = min(slip, 0.005 / self.settings["value"]) if self.lot.all() else slip
        return {
            "cash": (portfolios.cash < self.cash[0] - overdraft) | (portfolios.cash > self.cash[1] + slip),
            "short_limit": (weight < -self.get("short_limit") - slip).any(1),
            "min_position": ((weight != 0) & (np.abs(weight) < self.get("min_position") - slip)).any(1),
            "min_trade": ((trade != 0) & (np.abs(trade) < self.min_trade - slip)).any(1),
            "lot": (np.abs(shares - self.in_lots(shares)) > 1e-6).any(1),
        }


class Portfolios:
    """What each row of `shares`, an order for every asset, leaves in the account."""

    def __init__(self, account, shares):
        self.shares = np.atleast_2d(shares)
        self.trade = self.shares * account.share
        self.weight = (account.holdings + self.shares) * account.share
        self.cost = account.fees(self.shares).sum(1)
        self.cash = 1 - self.weight.sum(1) - self.cost
        self.short_fees = np.maximum(-self.weight, 0) @ account.get("short_fee")
        self.borrow_rate = account.settings.get("borrow_rate")


def paid_for(account, shares, payer, cash):
    """In each row, the order of the asset `payer` is changed to leave `cash`, or up to one lot more."""
    shares, rows = shares.copy(), np.arange(len(shares))
    for _ in range(12):  # each pass leaves the fee on the one before, a tenth of it at most
        shares[rows, payer] += (Portfolios(account, shares).cash - cash) / account.share[payer]
    return account.in_lots(shares, np.floor)


def placed(account, weights, random):
    """Orders near each row of `weights`: rounded to lots, with one asset paying for the rounding and the fees."""
    shares = account.in_lots(weights / account.share - account.holdings)
    shares[np.abs(shares) * account.share < 1e-9] = 0
    free = (weights != 0) & (shares != 0)
    payer = (random.random(shares.shape) + free).argmax(1)
    return paid_for(account, shares, payer, np.clip(1 - weights.sum(1), *account.cash))
