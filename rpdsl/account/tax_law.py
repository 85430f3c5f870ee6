"""What a sale from one asset's tax lots pays, and which of them it takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from rpdsl.readers.holdings.lots import TaxLot

_SAME_PRICE = 1e-12


@dataclass(frozen=True)
class TaxLaw:
    """Two rates, the order in which tax lots are sold, and the days of the wash-sale window, or 0."""

    short_term: float
    long_term: float
    lot_order: str
    wash_sale: int

    @staticmethod
    def is_long_term(lot: TaxLot, today: date) -> bool:
        """From the day after the first anniversary of the purchase."""
        return (lot.bought.year + 1, lot.bought.month, lot.bought.day) < (today.year, today.month, today.day)

    def rate(self, lot: TaxLot, today: date) -> float:
        return self.long_term if self.is_long_term(lot, today) else self.short_term

    def tax(self, lot: TaxLot, shares: float, price: float, today: date) -> float:
        return self.rate(lot, today) * (price - lot.cost) * shares

    def is_recent(self, day: date, today: date) -> bool:
        return self.wash_sale > 0 and (today - day).days <= self.wash_sale

    def is_wash_sale(self, lot: TaxLot, lots: Sequence[TaxLot], price: float, today: date) -> bool:
        """Whether it is at a loss, and another of the asset's `lots`, oldest first, was bought in the window."""
        others = [other for other in lots[-2:] if other is not lot]
        return bool(others) and is_loss(lot, price) and self.is_recent(others[-1].bought.date(), today)

    def queue(self, lots: Sequence[TaxLot], price: float, today: date) -> list[TaxLot]:
        """Those of one asset's `lots` that may be sold, in order. First in, first out stops at a wash sale."""
        is_washed = [self.is_wash_sale(lot, lots, price, today) for lot in lots]
        if self.lot_order == "fifo":
            return list(lots[: [*is_washed, True].index(True)])
        free = [lot for lot, washed in zip(lots, is_washed, strict=True) if not washed]
        return sorted(free, key=lambda lot: (self.tax(lot, 1.0, price, today), -lot.cost))


def is_loss(lot: TaxLot, price: float) -> bool:
    return price < lot.cost * (1 - _SAME_PRICE)


def taken(
    queue: Sequence[TaxLot], lots: Sequence[TaxLot], shares: float, rounding: float
) -> list[tuple[TaxLot, float]]:
    """Each tax lot that a sale of `shares` takes from, with the shares taken. Fewer than `rounding` count as none.

    A sale of more than the `queue` goes on to the rest of the `lots`, and so breaks the wash-sale rule.
    """
    queued, sales = set(map(id, queue)), []
    for lot in (*queue, *(lot for lot in lots if id(lot) not in queued)):
        if shares <= rounding:
            break
        sales.append((lot, lot.shares if lot.shares - shares <= rounding else shares))
        shares -= lot.shares
    return sales
