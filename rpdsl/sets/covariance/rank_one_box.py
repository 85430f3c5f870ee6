"""A box of radii ρρᵀ around a covariance in factor form, such as r·outer(volatility, volatility).

Over |δᵢⱼ| ≤ ρᵢρⱼ the largest xᵀδx is (ρ·|x|)². The move δ = vvᵀ with v = ρ∘sign(x) attains it and keeps the
covariance semidefinite, so the worst covariance is the nominal one with one more factor. No n by n matrix is needed.
"""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.semantics.covariance import Covariance, RankOneUpdate
from rpdsl.sets.base import LARGEST_MATRIX, Proof, SetCentre, listed
from rpdsl.sets.covariance.piece import Form
from rpdsl.sets.covariance.squares import Squares


class RankOneBox:
    def __init__(self, around: SetCentre, sizes: np.ndarray) -> None:
        self.nominal, self.sizes = around.market.covariance, np.sqrt(around.size) * sizes
        self._squares = Squares(self.nominal, Covariance(factor=self.sizes[None]))

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return self._form(builder).variance(builder, x)

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return self._form(builder).volatility(builder, x)

    def _form(self, builder: Builder) -> Form:
        builder.note("covariance box: wᵀΣw + (ρ·|w|)² in factor form, exact since the radii are ρρᵀ")
        return self._squares

    def worst(self, x: np.ndarray) -> RankOneUpdate:
        return RankOneUpdate(self.nominal, np.where(x < 0, -self.sizes, self.sizes))

    def certificate(self, x: np.ndarray) -> Proof:
        """That of any box, with the matrix xxᵀ."""
        bound = float(self.sizes @ np.abs(x)) ** 2
        variance = self.nominal.variance(x) + bound
        matrix = listed(np.outer(x, x)) if len(x) <= LARGEST_MATRIX else None
        return {
            "kind": "lift",
            "summary": f"a matrix above wwᵀ that bounds the variance by {variance:.4g}",
            "parts": [{"kind": "box", "matrix": matrix, "bound": bound}],
            "variance": variance,
        }
