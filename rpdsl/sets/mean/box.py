"""Each mean moves within its own interval: the largest δ·y is centre·y + Σ radiusᵢ·|yᵢ|."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError, listing
from rpdsl.sets.base import SetCentre, require_one_form


class MeanBox:
    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
    ) -> None:
        require_one_form("box(r) or box(lower: …, upper: …)", (r,), (lower, upper))
        mean = around.market.mean
        low, high = (-r, r) if r is not None else (lower - mean, upper - mean)
        if (low > high).any():
            names = listing(np.array(around.market.assets)[low > high])
            raise SpecError(f"the set is empty: `lower` is above `upper` for {names}")
        self.low, self.high = around.size * low, around.size * high

    def support(self, builder: Builder, y: Affine) -> Affine:
        builder.note("mean box: each weight's size times its radius, Σ rᵢ|wᵢ| (linear)")
        return y.dot((self.high + self.low) / 2) + absolute(builder, y).dot((self.high - self.low) / 2)

    def worst(self, y: np.ndarray) -> np.ndarray:
        return np.where(y > 0, self.high, np.where(y < 0, self.low, np.clip(0, self.low, self.high)))

    def member(self, builder: Builder) -> Affine:
        return self.low + builder.variables(len(self.low), lower=0.0, upper=1.0) * (self.high - self.low)
