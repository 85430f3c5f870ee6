"""A convex fee in epigraph form, paid ≥ fee(amount), and the rows that keep a solver from paying more than is due."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.cones.chords import Chords

_KNOT_SPACING = 1e-7  # a solver cannot tell knots apart that are closer


@dataclass(frozen=True, eq=False)
class ConvexCost:
    """Entry i pays rateᵢ·max(amountᵢ, 0)^power, or rateᵢ·|amountᵢ|^power if `is_even`, with low ≤ amount ≤ high.

    The model only has `paid` at least that. It is exactly that wherever paying a fee is a loss.
    """

    paid: Affine
    amount: Affine
    low: np.ndarray
    high: np.ndarray
    rate: np.ndarray
    power: float = 1.0
    is_even: bool = False

    def _size(self, amounts: np.ndarray) -> np.ndarray:
        return np.abs(amounts) if self.is_even else np.maximum(amounts, 0.0)

    def excess(self, x: np.ndarray) -> float:
        """What x pays beyond what is due."""
        return float((self.paid.at(x) - self.rate * self._size(self.amount.at(x)) ** self.power).sum())

    def tangent(self, x: np.ndarray) -> Affine:
        """A linear underestimate of the total that is due, which is exact at x."""
        amounts = self.amount.at(x)
        sizes = self._size(amounts)
        slopes = self.rate * self.power * sizes ** (self.power - 1) * np.sign(amounts) * (sizes > 0)
        return (self.amount - amounts).dot(slopes) + self.rate @ sizes**self.power

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.high - self.low).all())

    def add_chords(self, builder: Builder, points: Sequence[np.ndarray] = ()) -> None:
        """paid ≤ the chords of the fee, which every true fee obeys. It needs binaries.

        The knots are the ends, zero, and the amounts at `points`. With a power of 1 that is exact everywhere.
        """
        inner = [self.amount.at(x) for x in points if self.power > 1]
        knots = []
        for low, high, *others in zip(self.low, self.high, *inner, strict=True):
            chosen = [low, max(high, low + _KNOT_SPACING)]
            for knot in (0.0, *others):
                if low < knot < high and np.abs(np.subtract(chosen, knot)).min() > _KNOT_SPACING:
                    chosen.append(knot)
            knots.append(np.sort(chosen))
        heights = [rate * self._size(each) ** self.power for rate, each in zip(self.rate, knots, strict=True)]
        builder.nonnegative(Chords(builder, self.amount, knots).through(heights) - self.paid)
