"""Piecewise-linear functions of each asset's sale, which need not be convex.

This is the incremental formulation (Markowitz and Manne, 1957), with binaries only where a slope falls. Between two
such points the functions are convex, so filling the segments out of order can only overstate them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.tolerances import EPSILON, ROUNDING

if TYPE_CHECKING:
    from rpdsl.account.decision import Decision

_SAME_SLOPE = 1e-12


class Segments(NamedTuple):
    """Stretches of a sale, by asset and then in order. Each has a length, and a slope in each named function."""

    asset: np.ndarray
    length: np.ndarray
    slopes: Mapping[str, np.ndarray]

    def with_chords(self, step: np.ndarray) -> Segments:
        """The same values at each multiple of an asset's `step`, if it has one, and where its segments end.

        Between two such points a convex stretch becomes its chord. Otherwise a relaxation would stop at a kink that no
        order in whole lots can reach, and only branching could show it.
        """
        is_inner = np.diff(self.asset, append=-1) == 0
        counts = self.length / np.where(step > 0, step, np.inf)[self.asset]
        uneven = np.unique(self.asset[is_inner & (np.abs(counts - counts.round()) > EPSILON)])
        if not len(uneven):
            return self
        table = np.column_stack([self.asset, self.length, *self.slopes.values()])
        parts = [table[~np.isin(self.asset, uneven)]]
        for asset in uneven.tolist():
            own = self.asset == asset
            lengths, slopes = _chords(counts[own], table[own, 2:])
            parts.append(np.column_stack([np.full(len(lengths), asset), lengths * step[asset], slopes]))
        table = np.vstack(parts)
        assets, lengths, *columns = table[table[:, 0].argsort(kind="stable")].T
        return Segments(assets.astype(int), lengths, dict(zip(self.slopes, columns, strict=True)))


def _chords(lengths: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One asset's segments, in units of its step, with a column of `slopes` for each function."""
    ends = np.cumsum(lengths)
    ends = np.where(np.abs(ends - ends.round()) <= EPSILON, ends.round(), ends)
    kinks, falls = ends[:-1], (np.diff(slopes, axis=0) < -_SAME_SLOPE).any(axis=1)
    stays = np.isin(np.floor(kinks), np.floor(kinks[falls]))
    moved = np.concatenate([np.floor(kinks[~stays]), np.ceil(kinks[~stays]).clip(max=ends[-1])])
    points = np.unique([0.0, *kinks[stays], *moved, ends[-1]])
    shared = np.diff(points[:, None].clip(np.append(0.0, kinks), ends), axis=0)
    return np.diff(points), shared / shared.sum(axis=1, keepdims=True) @ slopes


class Pieces(NamedTuple):
    """The convex pieces of the assets that have several. At most one of an asset's is `chosen`.

    The `trade` of that piece is the asset's, and that of the others is zero.
    """

    asset: np.ndarray
    chosen: Affine
    trade: Affine


class PiecewiseSales:
    """sell = Σ `sold`, over an asset's segments. A binary in `reached` is 1 if the sale goes past a fall in slope.

    The functions are zero for a purchase, so a first slope below zero is such a fall, and its binary forbids buying.
    """

    def __init__(self, builder: Builder, decision: Decision, segments: Segments) -> None:
        needs, trades = decision.needs, decision.trades
        self._slopes, (asset, length, _) = segments.slopes, segments
        is_first = np.diff(asset, prepend=-1) != 0
        scale = float(np.median(length)) if len(length) else 1.0
        self.sold = sold = builder.variables(len(asset), lower=0.0, upper=length, scale=scale)
        held = needs.account.current > 0
        builder.zero((trades.sell - summed(sold, asset, len(held)))[held])

        falls = np.zeros(len(asset), dtype=bool)
        for slope in segments.slopes.values():
            falls |= slope < np.where(is_first, 0.0, np.roll(slope, 1)) - _SAME_SLOPE
        falls &= needs.bought.is_possible[asset] | ~is_first
        self.reached = reached = builder.binaries(int(falls.sum()))
        self._segments, self._falls, self._trades = segments, falls, trades
        if not falls.any():
            return
        owner, opened, closed = self._layout()
        builder.nonnegative(reached[opened[opened >= 0]] * length[opened >= 0] - sold[opened >= 0])
        builder.nonnegative(sold[closed >= 0] - reached[closed[closed >= 0]] * length[closed >= 0])
        outer = np.diff(owner, prepend=-1) != 0
        builder.nonnegative((reached[:-1] - reached[1:])[~outer[1:]])
        two_way = outer & needs.bought.is_possible[owner]
        needs.require_bounds(np.isin(np.arange(len(held)), owner[two_way]))
        most = needs.bought.most[owner[two_way]]
        builder.nonnegative((1 - reached[two_way]) * most - trades.buy[owner[two_way]])
        if (counted := outer & trades.has_binaries[owner] & needs.sold.is_possible[owner]).any():
            is_same = counted & is_first[falls] & (needs.sold.least[owner] > 0)  # any sale is past that fall
            builder.zero(trades.selling[owner[is_same]] - reached[is_same])
            builder.nonnegative(trades.selling[owner[counted & ~is_same]] - reached[counted & ~is_same])

    def total(self, name: str) -> Affine:
        """An upper bound on the named function, summed over the assets."""
        return self.sold.dot(self._slopes[name]) if self.sold.size else Affine.of(0.0)

    def _layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The asset of each binary; and for each segment, the binary at the start of its piece and that at the end.

        −1 stands for none.
        """
        asset = self._segments.asset
        owner, latest = asset[self._falls], np.cumsum(self._falls) - 1
        padded = np.append(owner, -1)
        return (
            owner,
            np.where(padded[latest] == asset, latest, -1),
            np.where(padded[latest + 1] == asset, latest + 1, -1),
        )

    @property
    def binaries(self) -> np.ndarray:
        """The columns that choose the pieces."""
        return stack([self.reached, self._trades.buying, self._trades.selling]).columns

    def hold(self, builder: Builder, trades: np.ndarray) -> None:
        """Fix the binaries at the pieces that these trades lie in."""
        is_reached = -trades[self._segments.asset[self._falls]] > self._starts() + ROUNDING
        builder.lower[self.reached.columns] = builder.upper[self.reached.columns] = is_reached

    def _starts(self) -> np.ndarray:
        """The size of the sale at each binary."""
        asset, length, _ = self._segments
        before = np.cumsum(length) - length
        return (before - before[asset.searchsorted(asset)])[self._falls]

    def pieces(self) -> Pieces:
        """The piece that starts at each binary, each asset's piece next to no trade, and any for buying.

        Where other rules have binaries for buying and selling, each side is a piece, and no trade is none.
        """
        (asset, length, _), reached, trades = self._segments, self.reached, self._trades
        owner, opened, closed = self._layout()
        assets, has_sides = np.arange(trades.buy.size), trades.has_binaries
        is_inner, is_outer = np.diff(owner, append=-1) == 0, np.diff(owner, prepend=-1) != 0
        following = reached[np.flatnonzero(is_inner) + 1].placed(is_inner)
        has_falls = np.isin(assets, owner)
        nearest = trades.selling + 1.0 * ~has_sides - reached[is_outer].placed(has_falls)
        chosen = stack([reached - following, nearest, trades.buying])

        passed = (reached[closed[closed >= 0]] * length[closed >= 0]).placed(closed >= 0)
        piece = np.where(opened >= 0, opened, len(owner) + asset)
        bought = (trades.buy[~has_sides].placed(~has_sides), trades.buy[has_sides].placed(has_sides))
        trade = stack([(following - reached) * self._starts(), *bought]) - summed(
            self.sold - passed, piece, chosen.size
        )

        every = np.concatenate([owner, assets, assets])
        is_kept = (has_falls | has_sides)[every] & (np.bincount(trade.rows, minlength=trade.size) > 0)
        return Pieces(every[is_kept], chosen[is_kept], trade[is_kept])


def summed(vector: Affine, group: np.ndarray, groups: int) -> Affine:
    """The sum of the entries in each group."""
    return vector.mapped(
        sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))
    )
