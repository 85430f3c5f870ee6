"""Tax lots: the tax and the gain that sales realise, and the trades that wash-sale rules forbid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from rpdsl.account.account import Account, Draft, Portfolio
from rpdsl.account.decision import Decision
from rpdsl.account.needs import Needs
from rpdsl.account.rule import Rule, Settings
from rpdsl.account.tax_law import TaxLaw, taken
from rpdsl.account.tax_segments import PiecewiseSales, Segments
from rpdsl.account.tax_settings import read_law, read_lots, read_recent_losses, shares_by_asset
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.readers.holdings.lots import TaxLot

_SETTINGS = ("tax_lots", "date", "short_term_tax", "long_term_tax", "lot_order", "wash_sale", "recent_losses")
_MEASURES = ("tax", "realised_gain")
_ROUNDING = 1e-13  # of a weight: what adding up a holding's tax lots in doubles may lose


@dataclass(frozen=True, eq=False)
class TaxLots(Rule):
    """tax = Σ rate·(price − cost)·shares sold, over tax lots taken in the order that `law` gives.

    `lots` has each asset's tax lots, oldest first, and `is_barred` the assets that may not be bought. Only the net
    trade in an asset is taxed, so no loss is harvested by selling an asset and buying it back.
    """

    name = "tax_lots"
    advice = "wait until the wash-sale window has passed, or leave out `wash_sale` and `recent_losses`"

    lots: tuple[tuple[TaxLot, ...], ...]
    price: np.ndarray
    today: date
    law: TaxLaw
    is_barred: np.ndarray

    @classmethod
    def holdings(cls, settings: Settings) -> np.ndarray | None:
        """If `holdings` is written too, `read` checks that the two agree."""
        if settings.place(cls.name) is None or settings.place("holdings"):
            return None
        return shares_by_asset(settings)

    @classmethod
    def read(cls, settings: Settings, account: Account) -> TaxLots | None:
        if not (written := [name for name in _SETTINGS if settings.place(name)]):
            return None
        law, (today, lots) = read_law(settings, account, written[0]), read_lots(settings, account, written[0])
        return cls(lots, account.require_price(written[0]), today, law, read_recent_losses(settings, account))

    @cached_property
    def queues(self) -> list[list[TaxLot]]:
        """For each asset, the tax lots that may be sold, in the order in which a sale takes them."""
        prices = self.price.tolist()
        return [
            self.law.queue(lots, price, self.today) for lots, price in zip(self.lots, prices, strict=True)
        ]

    def weight_limits(self, account: Account) -> tuple[np.ndarray, np.ndarray]:
        held, free = (
            np.array([sum(lot.shares for lot in lots) for lots in each]) for each in (self.lots, self.queues)
        )
        lower = np.where(free > 0, (held - free) * account.share_weight, account.current)
        is_whole = [len(queue) == len(lots) for queue, lots in zip(self.queues, self.lots, strict=True)]
        return np.where(is_whole, 0.0, lower), np.where(self.is_barred, account.current, np.inf)

    def dropped(self) -> TaxLots:
        return replace(self, law=replace(self.law, wash_sale=0), is_barred=np.zeros_like(self.is_barred))

    # The model

    def request(self, needs: Needs) -> None:
        if any(name in needs.measures for name in _MEASURES):
            needs.trade_parts |= needs.account.current > 0

    def constrain(self, builder: Builder, decision: Decision) -> None:
        if used := [name for name in _MEASURES if name in decision.needs.measures]:
            builder.note(
                "each sale is split into tax lots, with an on/off variable where its tax is not convex"
            )
            segments, step = self._segments(decision.account, used), decision.account.step
            decision.sales = PiecewiseSales(
                builder, decision, segments.with_chords(step * decision.needs.is_integer)
            )

    def _segments(self, account: Account, measures: list[str]) -> Segments:
        asset = np.repeat(np.arange(len(self.queues)), [len(queue) for queue in self.queues])
        lots = [lot for queue in self.queues for lot in queue]
        shares, cost, rate = (
            np.array([(lot.shares, lot.cost, self.law.rate(lot, self.today)) for lot in lots])
            .reshape(-1, 3)
            .T
        )
        gain = 1 - cost / self.price[asset]
        slopes = {"tax": rate * gain, "realised_gain": gain}
        return Segments(
            asset, shares * account.share_weight[asset], {name: slopes[name] for name in measures}
        )

    def measure_form(self, measure: str, builder: Builder, decision: Decision, **arguments: Any) -> Affine:
        assert decision.sales is not None
        builder.note(f"{measure}: linear in the amounts sold from each tax lot")
        return decision.sales.total(measure)

    # NumPy

    def sold(self, portfolio: Portfolio, asset: int) -> list[tuple[TaxLot, float]]:
        """Each tax lot that the trade in one asset sells from, with the shares sold."""
        share = float(self.price[asset]) / portfolio.account.require_value(self.name)
        shares = -float(portfolio.trades[asset]) / share
        return taken(self.queues[asset], self.lots[asset], shares, _ROUNDING / share)

    def realised(self, lot: TaxLot, shares: float, price: float) -> dict[str, float]:
        """The measures of one sale, in currency."""
        return {
            "realised_gain": shares * (price - lot.cost),
            "tax": self.law.tax(lot, shares, price, self.today),
        }

    def measure(self, measure: str, portfolio: Portfolio, **arguments: Any) -> float:
        total = sum(
            self.realised(lot, shares, self.price[asset])[measure]
            for asset in np.flatnonzero(portfolio.trades < 0).tolist()
            for lot, shares in self.sold(portfolio, asset)
        )
        return float(total / portfolio.account.require_value(self.name))

    def faults(self, portfolio: Portfolio, tolerance: float) -> str | None:
        account, share_weight = portfolio.account, portfolio.account.share_weight
        is_washed = np.zeros(len(self.lots), dtype=bool)
        for asset in np.flatnonzero(portfolio.trades < 0).tolist() if self.law.wash_sale else ():
            price, washed = self.price[asset], 0.0
            for lot, shares in self.sold(portfolio, asset):
                if self.law.is_wash_sale(lot, self.lots[asset], price, self.today):
                    washed += shares
            is_washed[asset] = washed * share_weight[asset] > tolerance
        complaints = (
            account.complaint(f"sold at a loss within {self.law.wash_sale} days of a purchase", is_washed),
            account.complaint("bought after a recent loss", self.is_barred & (portfolio.trades > tolerance)),
        )
        return "; ".join(filter(None, complaints)) or None

    # Delivery

    def snap(self, draft: Draft) -> None:
        """End a sale exactly where a tax lot does, so that it takes no sliver of the next."""
        account, shares = draft.account, draft.account.share_weight
        for asset in np.flatnonzero(~draft.fixed & (draft.weights < account.current)).tolist():
            sold = np.cumsum([lot.shares for lot in self.queues[asset][:-1]])
            ends = account.current[asset] - shares[asset] * sold
            distances = np.abs(ends - draft.weights[asset])
            if len(ends) and distances.min() <= draft.noise[asset] and not account.step[asset]:
                end = ends[distances.argmin()]
                if draft.bounds[0][asset] <= end <= draft.bounds[1][asset]:
                    draft.weights[asset], draft.fixed[asset] = end, True

    def order_fields(self, portfolio: Portfolio, asset: int) -> Mapping[str, Any]:
        price, rows = float(self.price[asset]), []
        for lot, shares in self.sold(portfolio, asset):
            shares = round(shares, 9)
            realised = self.realised(lot, shares, price)
            rows.append(
                {
                    "bought": lot.bought.date().isoformat(),
                    "shares": int(shares) if shares.is_integer() else shares,
                    "cost_per_share": lot.cost,
                    "gain": realised["realised_gain"],
                    "term": "long" if self.law.is_long_term(lot, self.today) else "short",
                    "tax": realised["tax"],
                }
            )
        totals = {key: float(sum(row[key] for row in rows)) for key in ("gain", "tax")}  # type: ignore[misc]
        return {**totals, "tax_lots": rows}
