"""Piecewise-linear interpolation by the incremental formulation (Markowitz and Manne, 1957).

With knots a₀ < … < aₘ, x = a₀ + Σ δⱼ·(aⱼ − aⱼ₋₁) and f(x) ≈ f(a₀) + Σ δⱼ·(f(aⱼ) − f(aⱼ₋₁)), for 0 ≤ δⱼ ≤ 1.
Binaries with δⱼ₊₁ ≤ zⱼ ≤ δⱼ make the segments fill from left to right, so f need not be convex.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder


class Chords:
    """Constrains entry i of a vector to lie between the first and last of knots[i], and gives its interpolants."""

    def __init__(self, builder: Builder, vector: Affine, knots: Sequence[np.ndarray]) -> None:
        self._owners = np.repeat(np.arange(vector.size), [len(points) - 1 for points in knots])
        self._filled = filled = builder.variables(len(self._owners), lower=0.0, upper=1.0)
        followed = np.flatnonzero(self._owners[1:] == self._owners[:-1])
        full = builder.binaries(len(followed))
        builder.nonnegative(stack([filled[followed] - full, full - filled[followed + 1]]))
        builder.zero(self.through(knots) - vector)

    def through(self, heights: Sequence[np.ndarray]) -> Affine:
        """For each entry, the piecewise-linear function that takes the values heights[i] at knots[i]."""
        rises = np.concatenate([np.diff(points) for points in heights])
        return Affine(self._owners, self._filled.columns, rises, np.array([points[0] for points in heights]))
