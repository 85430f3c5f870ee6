"""Random mandates for taxable accounts, with `tax` and `realised_gain` in NumPy, written from the manual."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from differential.account import Account
from differential.check import TIME_LIMIT, Trial, orders_of
from differential.generator import Generator, random_mandate
from differential.mandate import CAP, MAXIMIZE, MINIMIZE, Objective, asset_names
from differential.quantities import Quantity, measure

_DAYS = ["2024-07-26", "2024-02-29", "2025-02-28", "2025-03-01", "2024-03-01", "2023-12-31"]
_AGES = [0, 5, 29, 30, 31, 100, 200, 364, 365, 366, 367, 500, 900, 2000]


@dataclass(frozen=True, eq=False)
class TaxableAccount(Account):
    """`tax_lots` has a row for each, oldest first, and `barred` marks the assets with recent losses."""

    tax_lots: pd.DataFrame
    today: pd.Timestamp
    barred: np.ndarray
    lot_order: str
    wash_sale: int

    def text(self):
        plain = Account({name: value for name, value in self.settings.items() if name != "holdings"})
        barred = np.array(asset_names(len(self.barred)))[self.barred].tolist()
        return plain.text() + (
            f'  tax_lots = read_lots("lots.csv")\n  date = "{self.today:%Y-%m-%d}"\n'
            f'  lot_order = "{self.lot_order}"\n  wash_sale = {self.wash_sale}\n'
            f"  recent_losses = {json.dumps(barred)}\n"
        )

    @cached_property
    def curves(self):
        """For each asset, the shares, gain and tax so far at the end of each tax lot that may be sold."""
        curves = []
        for name, price in zip(asset_names(len(self.barred)), self.settings["price"], strict=True):
            lots = self.tax_lots[self.tax_lots["Symbol"] == name]
            shares, gain = lots["Quantity"].to_numpy(), price - lots["Cost per share"].to_numpy()
            is_long = lots["Acquired"] + pd.DateOffset(years=1) < self.today
            tax = gain * np.where(is_long, self.settings["long_term_tax"], self.settings["short_term_tax"])
            recent = ((self.today - lots["Acquired"]).dt.days <= (self.wash_sale or -1)).to_numpy()
            is_washed = (gain < 0) & (recent.sum() > recent)
            if self.lot_order == "fifo":
                order = np.flatnonzero(is_washed.cumsum() == 0)
            else:
                order = [at for at in np.lexsort((gain, tax)) if not is_washed[at]]
            steps = np.column_stack([shares, shares * gain, shares * tax])[order]
            curves.append(np.vstack([np.zeros(3), steps.cumsum(0)]).T)
        return curves

    def realised(self, shares):
        """The gain and the tax of each order in each row, in currency."""
        pairs = list(zip(np.atleast_2d(shares).T, self.curves, strict=True))
        return [np.column_stack([np.interp(-x, curve[0], curve[k]) for x, curve in pairs]) for k in (1, 2)]

    def breaches(self, portfolios, slip):
        free = np.array([curve[0, -1] for curve in self.curves])
        return super().breaches(portfolios, slip) | {
            "wash_sale": (portfolios.trade < -free * self.share - slip).any(1),
            "recent_losses": (self.barred & (portfolios.trade > slip)).any(1),
        }


class TaxGenerator(Generator):
    def tax_lots(self, holdings, price, today):
        rows = []
        for name, held, each in zip(asset_names(self.n), holdings, price, strict=True):
            ends = (held * self.random.random(self.pick([0, 1, 2, 4]))).round(0 if held.is_integer() else 3)
            for shares in np.diff(np.unique([0, *ends, held])).round(3):
                cost = each * self.pick([1, 0.05, *self.random.lognormal(0, 0.3, 10)])
                rows.append((name, today - pd.Timedelta(days=self.pick(_AGES)), shares, round(cost, 4)))
        table = pd.DataFrame(rows, columns=["Symbol", "Acquired", "Quantity", "Cost per share"])
        return table.sort_values("Acquired", kind="stable")

    def account(self):
        settings = {}
        while "short_limit" in settings or np.min(held := settings.get("holdings", -1)) < 0 or not held.any():
            settings = super().account().settings
        today = pd.Timestamp(self.pick(_DAYS))
        short, long = self.pick([(0.408, 0.238), (0.408, 0.238), (0.12, 0), (0.25, 0.25)])
        self.drawn = TaxableAccount(
            settings | {"short_term_tax": short, "long_term_tax": long},
            self.tax_lots(held, settings["price"], today),
            today,
            self.some(self.pick([0, 0, 0.2])),
            self.pick(["best", "fifo"]),
            self.pick([0, 30]),
        )
        return self.drawn

    def taxes(self):
        account, value = self.drawn, self.drawn.settings["value"]
        return [
            Quantity(name, lambda m, p, k=k: account.realised(p.shares)[k].sum(1) / value)
            for k, name in enumerate(["realised_gain", "tax"])
        ]

    def objective(self):
        (gain, tax), aversion = self.taxes(), self.pick([0.5, 5, 50])
        active = Quantity("tracking_error ^ 2", lambda m, p: m.variance(p.weight - m.benchmark))
        floored = Quantity("max(tax, -0.005)", lambda m, p: np.maximum(tax.value(m, p), -0.005))
        utility = measure("return").plus(-aversion, self.pick([measure("variance"), self.risk()]))
        return self.pick(
            [
                *[Objective(tax.plus(aversion, active), MINIMIZE)] * 2,
                *[Objective(utility.plus(-1, tax), MAXIMIZE)] * 2,
                Objective(tax.plus(aversion, active).plus(1, measure("cost")), MINIMIZE),
                Objective(floored.plus(aversion, active), MINIMIZE),
                Objective(tax.plus(1, measure("tracking_error")), MINIMIZE),
                Objective(self.pick([gain, tax]), MINIMIZE),
                *[super().objective()] * 2,
            ]
        )

    def limits(self, account):
        return [*super().limits(account), *((0.35, quantity, CAP) for quantity in self.taxes())]


class TaxTrial(Trial):
    def delivery_faults(self, record):
        yield from super().delivery_faults(record)
        mandate, shares = self.mandate, orders_of(self.mandate, record)
        for key, (figures,) in zip(("gain", "tax"), mandate.account.realised(shares), strict=True):
            for order in record["orders"]:
                reported = [order[key], sum(lot[key] for lot in order["tax_lots"])]
                if not np.allclose(
                    reported, due := figures[mandate.assets.index(order["asset"])], 1e-9, 1e-3
                ):
                    yield "wrong figures", f"{order['asset']} has a {key} of {due}, not {reported}", shares


def tax_trial(seed, folder, time_limit=TIME_LIMIT):
    mandate = random_mandate(seed, TaxGenerator)
    mandate.account.tax_lots.to_csv(folder / "lots.csv", index=False)
    return TaxTrial(seed, mandate, folder, time_limit).run()
