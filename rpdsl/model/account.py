"""The account's rules as rows: the budget, fees, whole lots, and least positions and trades."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.measures.base import Decision
from rpdsl.model.layout import Variables
from rpdsl.semantics.problem import Account, Problem

ACCOUNT = "account"
NO_FEE = 1e-7  # a cost this small is a solver's noise
_ROUNDING = 1e-9
_FINE = 1e-6
_INVISIBLE = 1e-8
"""No solver can tell a weight this small from zero."""


@dataclass(frozen=True, eq=False)
class TradeSplit:
    """trade = buy − sell, for the assets that no binary keeps from doing both and paying `rate` on the overlap."""

    buy: Affine
    sell: Affine
    most_bought: np.ndarray
    most_sold: np.ndarray
    rate: np.ndarray

    def overlaps(self, x: np.ndarray) -> bool:
        """Whether x pays fees on purchases and sales that cancel."""
        return float(self.rate @ np.minimum(self.buy.at(x), self.sell.at(x))) > NO_FEE

    def is_bought(self, x: np.ndarray) -> np.ndarray:
        return self.buy.at(x) >= self.sell.at(x)

    def hold_sides(self, builder: Builder, x: np.ndarray) -> None:
        """Let each asset go only the way that it goes in x."""
        buying = self.is_bought(x)
        builder.zero(stack([self.sell[buying], self.buy[~buying]]))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.most_bought + self.most_sold).all())

    def add_side_binaries(self, builder: Builder) -> Affine:
        """Let each asset go one way only. Returns the new binaries, which are 1 for buying."""
        buying = builder.binaries(self.buy.size)
        builder.nonnegative(
            stack([buying * self.most_bought - self.buy, (1 - buying) * self.most_sold - self.sell])
        )
        return buying


def layout_of(assets: tuple[str, ...]) -> tuple[Variables, ...]:
    """The first columns of every program, as `add_account` makes them."""
    count = len(assets)
    return (
        Variables("weight", 0, count, assets),
        Variables("cash", count, 1, scalar=True),
        Variables("cost", count + 1, 1, scalar=True),
    )


def fine_lots(account: Account, limit: float = _FINE) -> np.ndarray:
    """A mask of the assets whose lot is so small a share of the account that rounding to it costs next to nothing."""
    lotted = account.lot > 0
    return lotted & (account.lot * account.share_weight < limit) if lotted.any() else lotted


def add_account(
    builder: Builder, problem: Problem, lower: np.ndarray, upper: np.ndarray
) -> tuple[Decision, TradeSplit, int | None]:
    """The portfolio as unknowns, its split trades, and the row fees − cost = 0 if there are fees."""
    with builder.part(ACCOUNT):
        return _Rules(builder, problem, lower, upper).add()


class _Rules:
    def __init__(self, builder: Builder, problem: Problem, lower: np.ndarray, upper: np.ndarray) -> None:
        self.builder, self.lower, self.upper = builder, lower, upper
        self.account = account = problem.account
        self.counted = {term.name for term in problem.terms()}
        self.weight = builder.variables(len(lower), lower=-account.short_limit)
        self.cash = builder.variables(lower=account.cash[0], upper=account.cash[1])
        self.cost = builder.variables(lower=0.0, upper=np.inf if account.has_costs else 0.0)
        self.trade = self.weight - account.current
        self.most_bought = np.maximum(upper - account.current, 0)
        self.most_sold = np.maximum(account.current - lower, 0)
        # Rounding needs a little room in each line, and an equation has none.
        has_equation = any(
            (constraint.lower == constraint.upper).any() and not constraint.is_count
            for constraint in problem.constraints
        )
        self.rounded = fine_lots(account, _INVISIBLE if has_equation else _FINE)
        self._nothing = Affine.of(np.zeros(len(lower)))
        self.positioned = (account.min_position > 0) | ("positions" in self.counted)
        self.lotted = (account.lot > 0) & ~self.rounded
        self.one_lot = account.lot * account.share_weight if account.lot.any() else account.lot

    def add(self) -> tuple[Decision, TradeSplit, int | None]:
        builder, account = self.builder, self.account
        builder.note("sum(weight) + cash + cost = 1")
        builder.zero(self.weight.sum() + self.cash + self.cost - 1)
        if self.lotted.any():
            self._whole_lots()
        if self.rounded.any():
            self._rounded_lots()
        rate = account.buy_linear + account.sell_linear
        switched = (account.buy_fixed + account.sell_fixed + account.min_trade > 0) | (
            "trades" in self.counted
        )
        switched |= self.lotted & (rate > 0) & (self.most_bought > 0) & (self.most_sold > 0)
        sided = switched | (rate > 0)
        if {"positions", "turnover"} <= self.counted and account.current.any():
            sided[:] = True
        buy, sell = self._sides(sided)
        buying, selling = self._switches(switched, buy, sell)
        cost_row = None
        if account.has_costs:
            fixed = buying.dot(account.buy_fixed) + selling.dot(account.sell_fixed)
            fees = fixed + buy.dot(account.buy_linear) + sell.dot(account.sell_linear)
            cost_row = builder.zero(fees - self.cost).start
        held = self._positions(switched, buying, selling)
        if held is not None:
            self._closing(held, sided, switched, (buy, buying), (sell, selling))
        decision = Decision(
            weight=self.weight,
            trade=self.trade,
            cash=Affine.of(account.cash[0]) if account.cash[0] == account.cash[1] else self.cash,
            cost=self.cost if account.has_costs else Affine.of(0.0),
            trade_size=buy + sell if sided.all() else None,
            held=held,
            traded=buying + selling if "trades" in self.counted else None,
            lower=self.lower,
            upper=self.upper,
        )
        free = ~switched & (rate > 0) & (self.most_bought > 0) & (self.most_sold > 0)
        split = TradeSplit(buy[free], sell[free], self.most_bought[free], self.most_sold[free], rate[free])
        return decision, split, cost_row

    def _require_bounds(self, assets: np.ndarray) -> None:
        if not np.isfinite((self.upper - self.lower)[assets]).all():
            places = self.account.places
            raise SpecError(
                "lots, fixed costs, least sizes and counts need a limit on every weight, and there is none",
                places.get("short_limit") or places.get("cash"),
                "give `short_limit` and `cash` finite values, or add a line such as `leverage <= 2`",
            )

    def _sides(self, wanted: np.ndarray) -> tuple[Affine, Affine]:
        """trade = buy − sell for the wanted assets. One that can go only one way needs no new column."""
        if not wanted.any():
            return self._nothing, self._nothing
        both = wanted & (self.most_bought > 0) & (self.most_sold > 0)
        only_sold = wanted & (self.most_bought == 0)
        only_bought = wanted & ~both & ~only_sold
        buy, sell = (self.builder.variables(int(both.sum()), lower=0.0) for _ in range(2))
        self.builder.zero(self.trade[both] - buy + sell)
        return (
            buy.placed(both) + self.trade[only_bought].placed(only_bought),
            sell.placed(both) - self.trade[only_sold].placed(only_sold),
        )

    def _switches(self, wanted: np.ndarray, buy: Affine, sell: Affine) -> tuple[Affine, Affine]:
        """One binary for buying and one for selling, so that an asset left alone pays no fee."""
        builder, account = self.builder, self.account
        if not wanted.any():
            return self._nothing, self._nothing
        self._require_bounds(wanted)
        builder.note("an on/off variable for buying each asset and one for selling it, bounded by its limits")
        switches, possible = [], []
        for amount, most, closing in (
            (buy, self.most_bought, -account.current),
            (sell, self.most_sold, account.current),
        ):
            one_lot = np.where(self.one_lot < _INVISIBLE, 0.0, self.one_lot)
            least = np.maximum(
                account.min_trade, np.where(closing > 0, np.minimum(one_lot, closing), one_lot)
            )
            able = wanted & (most > 0)
            most = _in_whole_lots(most, one_lot, closing)
            on = builder.binaries(int(able.sum()))
            builder.nonnegative(on * most[able] - amount[able])
            builder.nonnegative((amount[able] - on * least[able])[least[able] > 0])
            switches.append(on.placed(able))
            possible.append(able)
        builder.nonnegative((1 - switches[0] - switches[1])[possible[0] & possible[1]])
        return switches[0], switches[1]

    def _whole_lots(self) -> None:
        """trade = lot·k − odd·close, where `odd` is the holding beyond whole lots and closing empties it."""
        builder, account = self.builder, self.account
        assert account.holdings is not None
        lotted = self.lotted
        self._require_bounds(lotted)
        builder.note("each trade is a whole number of lots, or closes the position")
        lower, upper, current = self.lower[lotted], self.upper[lotted], account.current[lotted]
        unit = self.one_lot[lotted]
        lots_held = account.holdings[lotted] / account.lot[lotted]
        whole = np.trunc(lots_held + np.sign(lots_held) * _ROUNDING)
        closable = (np.abs(lots_held - whole) > _ROUNDING) & (lower <= 0) & (upper >= 0)
        fewest = np.ceil((lower - current) / unit - _ROUNDING)
        most = np.floor((upper - current) / unit + _ROUNDING)
        fewest, most = (
            np.where(closable, np.minimum(fewest, -whole), fewest),
            np.where(closable, np.maximum(most, -whole), most),
        )
        lots = builder.variables(len(unit), lower=fewest, upper=np.maximum(fewest, most), integer=True)
        close = builder.binaries(int(closable.sum()))
        odd = (close * ((lots_held - whole) * unit)[closable]).placed(closable)
        builder.zero(self.trade[lotted] - lots * unit + odd)
        kept = (lots + whole)[closable]
        builder.nonnegative((1 - close) * (most + whole)[closable] - kept)
        builder.nonnegative(kept - (1 - close) * (fewest + whole)[closable])

    def _rounded_lots(self) -> None:
        """Lots too small to count are left to the delivery; only each weight's limits move in to whole lots."""
        builder, rounded = self.builder, self.rounded
        builder.note("lots under a millionth of the account are rounded after the solve, and then verified")
        unit, current = self.one_lot[rounded], self.account.current[rounded]
        for side, limit, bounds in ((-1.0, self.lower, builder.lower), (1.0, self.upper, builder.upper)):
            reach = side * limit[rounded]
            whole = side * current + unit * np.floor((reach - side * current) / unit + 1e-6)
            closed = np.where(reach >= 0, 0.0, -np.inf)
            bounds[self.weight.columns[rounded]] = side * np.minimum(np.maximum(whole, closed), reach)

    def _positions(self, switched: np.ndarray, buying: Affine, selling: Affine) -> Affine | None:
        """A binary for each side on which an asset can be held; one for both if it has no least size.

        An asset that is not held now is held exactly when it is traded, so it shares the trade's binaries.
        """
        builder, account, lower, upper = self.builder, self.account, self.lower, self.upper
        wanted = self.positioned
        if not wanted.any():
            return None
        self._require_bounds(wanted)
        builder.note("an on/off variable for holding each asset, bounded by its limits")
        least_long, least_short = self._least_position(1.0), self._least_position(-1.0)
        shared = wanted & switched & (account.current == 0)
        own = wanted & ~shared
        two_sided = wanted & (lower < 0) & ((least_short > 0) | shared)
        long = self._binaries(own) + buying[shared].placed(shared)
        short = self._binaries(own & two_sided) + selling[shared].placed(shared)

        tied = own | (shared & (account.min_position > 0))
        floor = np.where((least_long > 0) | shared, np.maximum(least_long, lower), lower)
        builder.nonnegative(long[tied] * upper[tied] - short[tied] * least_short[tied] - self.weight[tied])
        tied &= (floor != 0) | (account.short_limit > 0)
        builder.nonnegative(self.weight[tied] - long[tied] * floor[tied] - short[tied] * lower[tied])
        builder.nonnegative((1 - long - short)[own & two_sided])
        if "positions" not in self.counted:
            return long + short

        # One binary that switches the weight itself lets the solver strengthen a limit on the count.
        either = builder.binaries(int(two_sided.sum()))
        builder.zero(either - (long + short)[two_sided])
        builder.nonnegative(either * upper[two_sided] - self.weight[two_sided])
        builder.nonnegative(self.weight[two_sided] - either * lower[two_sided])
        return (long + short)[~two_sided].placed(~two_sided) + either.placed(two_sided)

    def _closing(
        self, held: Affine, sided: np.ndarray, switched: np.ndarray, *sides: tuple[Affine, Affine]
    ) -> None:
        """Giving up a holding is a trade of all of it. Whole points obey this anyway; the relaxation does not."""
        for (amount, on), size in zip(sides, (-self.account.current, self.account.current), strict=True):
            owned = self.positioned & (size > 0)
            self.builder.nonnegative((amount - (1 - held) * size)[owned & sided])
            self.builder.nonnegative((on + held - 1)[owned & switched])

    def _least_position(self, side: float) -> np.ndarray:
        """The smallest weight in size that can be held long (1) or short (−1).

        Whole lots imply one. Saying so keeps a binary from being on for an asset that is not held, which
        would give the search many copies of each portfolio.
        """
        account = self.account
        lotted, least = self.one_lot >= _INVISIBLE, account.min_position.astype(float)
        if lotted.any():
            assert account.holdings is not None
            odd = (side * account.holdings[lotted] / account.lot[lotted]) % 1
            lots = np.where((odd > _ROUNDING) & (odd < 1 - _ROUNDING), odd, 1.0)
            least[lotted] = np.maximum(least[lotted], lots * self.one_lot[lotted])
        return least

    def _binaries(self, wanted: np.ndarray) -> Affine:
        """One for each wanted asset, and zero for the others."""
        return self.builder.binaries(int(wanted.sum())).placed(wanted)


def _in_whole_lots(most: np.ndarray, one_lot: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """The largest trade up to `most` that is whole lots or closes the position. A smaller big-M is stronger."""
    lotted, most = one_lot > 0, most.copy()
    whole = np.floor(most[lotted] / one_lot[lotted] + _ROUNDING) * one_lot[lotted]
    most[lotted] = np.maximum(whole, np.where(closing <= most + _ROUNDING, closing, 0.0)[lotted])
    return most
