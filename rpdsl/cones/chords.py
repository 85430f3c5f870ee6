"""Curves of any shape as broken lines, with a binary at each inner knot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder


class Chords:
    """Holds entry i of a vector between the first and last of knots[i]. Its chords fill from left to right."""

    def __init__(self, builder: Builder, vector: Affine, knots: Sequence[np.ndarray]) -> None:
        self._owners = np.repeat(np.arange(vector.size), [len(points) - 1 for points in knots])
        self._filled = filled = builder.variables(len(self._owners), lower=0.0, upper=1.0)
        followed = np.flatnonzero(self._owners[1:] == self._owners[:-1])
        full = builder.binaries(len(followed))
        builder.nonnegative(stack([filled[followed] - full, full - filled[followed + 1]]))
        builder.zero(self.through(knots) - vector)

    def through(self, heights: Sequence[np.ndarray]) -> Affine:
        """Each entry's height on the broken line that has heights[i] at knots[i]."""
        rises = np.concatenate([np.diff(points) for points in heights])
        return Affine(self._owners, self._filled.columns, rises, np.array([points[0] for points in heights]))
