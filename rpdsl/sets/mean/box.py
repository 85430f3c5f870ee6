"""Soyster's box, in which each mean moves within its own interval: the largest δ·y is centre·y + Σ rᵢ·|yᵢ|."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import absolute
from rpdsl.cones.builder import Builder
from rpdsl.cones.chords import Chords
from rpdsl.errors import SpecError, listing
from rpdsl.sets.base import Proof, SetCentre, require_one_form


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

    def vertices(self, most: int) -> list[np.ndarray] | None:
        ends = [sorted({low, high}) for low, high in zip(self.low, self.high, strict=True)]
        return [np.array(move) for move in product(*ends)] if math.prod(map(len, ends)) <= most else None

    def piecewise_support(self, builder: Builder, y: Affine, ends: np.ndarray, visited: np.ndarray) -> Affine:
        sizes = exact_sizes(builder, y, ends, (self.high - self.low) / 2)
        return y.dot((self.high + self.low) / 2) + sizes.sum()

    def certificate(self, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
        return {
            "kind": "box",
            "summary": "the ends of the mean's intervals",
            "upper_multipliers": np.maximum(y, 0).tolist(),
            "lower_multipliers": np.maximum(-y, 0).tolist(),
        }


def exact_sizes(builder: Builder, y: Affine, ends: np.ndarray, radii: np.ndarray) -> Affine:
    """Each rᵢ·|yᵢ| as an equation, with a binary for the sign, so that it can be maximised within `ends`."""
    knots = [
        np.unique([low, np.clip(0, low, high) if radius else low, high])
        for low, high, radius in zip(*ends, radii, strict=True)
    ]
    return Chords(builder, y, knots).through([np.abs(points) for points in knots]) * radii
