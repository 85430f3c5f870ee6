"""Tax lots carried through time, as a backtest trades and prices move."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from typing import Any

from rpdsl.account.tax_law import is_loss, taken
from rpdsl.account.tax_lots import TaxLots
from rpdsl.errors import DataError
from rpdsl.readers.holdings.lots import TaxLot

_ROUNDING = 1e-12  # of the account's value


class TaxBook:
    """A share here is a unit that costs 1 at the start and grows with its asset's returns, so splits change nothing.

    Methods take `prices`, what a unit of each asset is worth now, and amounts in currency.
    """

    def __init__(self, rule: TaxLots, assets: Sequence[str], today: date) -> None:
        self._law = rule.law
        self._lots = {
            asset: [lot._replace(shares=lot.shares * price, cost=lot.cost / price) for lot in lots]
            for asset, lots, price in zip(assets, rule.lots, rule.price.tolist(), strict=True)
        }
        self._losses = {asset: today for asset, barred in zip(assets, rule.is_barred, strict=True) if barred}
        if late := [lot for lots in rule.lots for lot in lots if lot.bought.date() > today]:
            raise DataError(
                f"{late[0].place}: the tax lot of {late[0].asset} was bought on {late[0].bought:%Y-%m-%d}, "
                f"after the first rebalance on {today}",
                fix="give the tax lots held on that day, or leave `tax_lots` out to start from cash",
            )

    def settings(self, prices: Mapping[str, float], today: date) -> dict[str, Any]:
        """Those of the account, as JSON. A tax lot is its asset, its date, its worth now, and what was paid for it."""
        return {
            "date": f'"{today}"',
            "tax_lots": [
                [asset, lot.bought.isoformat(), lot.shares * prices[asset], lot.shares * lot.cost]
                for asset, lots in self._lots.items()
                for lot in lots
            ],
            "recent_losses": [
                asset
                for asset, day in self._losses.items()
                if day == today or self._law.is_recent(day, today)
            ],
        }

    def trade(
        self, amounts: Mapping[str, float], prices: Mapping[str, float], today: date, value: float
    ) -> dict[str, float]:
        """Buy and sell these amounts in an account of this value. Returns the tax on each sale."""
        taxes = {}
        for asset, amount in amounts.items():
            lots, price = self._lots.setdefault(asset, []), prices[asset]
            if amount > _ROUNDING * value:
                lots.append(TaxLot(asset, datetime.combine(today, time.max), amount / price, price))
            elif amount < 0:
                queue = self._law.queue(lots, price, today)
                sold = taken(queue, lots, -amount / price, _ROUNDING * value / price)
                taxes[asset] = sum(self._law.tax(lot, shares, price, today) for lot, shares in sold)
                if any(is_loss(lot, price) for lot, _ in sold):
                    self._losses[asset] = today
                gone = {id(lot): shares for lot, shares in sold}
                left = (lot._replace(shares=lot.shares - gone.get(id(lot), 0.0)) for lot in lots)
                self._lots[asset] = [lot for lot in left if lot.shares > 0]
        return taxes

    def deferred(self, prices: Mapping[str, float], today: date) -> float:
        """The tax on selling everything."""
        lots = (lot for lots in self._lots.values() for lot in lots)
        return sum((self._law.tax(lot, lot.shares, prices[lot.asset], today) for lot in lots), 0.0)


def in_shares(rows: Sequence[Sequence[Any]], prices: Mapping[str, float]) -> tuple[TaxLot, ...]:
    """The tax lots of `TaxBook.settings` at these prices of a share, without the assets that have none."""
    return tuple(
        TaxLot(asset, datetime.fromisoformat(bought), worth / prices[asset], paid / worth * prices[asset])
        for asset, bought, worth, paid in rows
        if asset in prices and worth > 0
    )
