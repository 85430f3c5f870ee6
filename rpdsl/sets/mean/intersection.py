"""An intersection of mean sets: the largest δ·y is the least Σₖ supportₖ(yₖ) over splits y = y₁ + … + yₖ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.sets.base import MeanSet, best_member


class MeanIntersection:
    def __init__(self, pieces: Sequence[MeanSet], count: int) -> None:
        self.pieces = pieces
        # Against no weights a set stays as near nominal as it can, so only a set that moves can miss the others.
        self._centre = np.zeros(count)
        if any(piece.worst(self._centre).any() for piece in pieces):
            self._centre = self._search(np.zeros(count))

    def support(self, builder: Builder, y: Affine) -> Affine:
        builder.note(
            f"intersection of {len(self.pieces)} mean sets: exact, by splitting the weights among them"
        )
        parts = [builder.variables(y.size) for _ in self.pieces[1:]]
        first = self.pieces[0].support(builder, y - sum(parts, Affine.of(0.0)))
        return sum(
            (piece.support(builder, part) for piece, part in zip(self.pieces[1:], parts, strict=True)), first
        )

    def worst(self, y: np.ndarray) -> np.ndarray:
        return self._search(y) if y.any() else self._centre

    def _search(self, y: np.ndarray) -> np.ndarray:
        builder = Builder()
        return best_member(builder, self.member(builder), y)

    def member(self, builder: Builder) -> Affine:
        first, *others = (piece.member(builder) for piece in self.pieces)
        for other in others:
            builder.zero(first - other)
        return first
