"""Σ = diag(g) + hhᵀ with g and h in boxes: the largest xᵀΣx is Σ(gᵢ + radiusᵢ)xᵢ² + (|h·x| + radius·|x|)²."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute, norm, sum_of_squares
from rpdsl.cones.builder import Builder
from rpdsl.semantics.covariance import require_dense
from rpdsl.sets.base import Proof, SetCentre


class OneFactor:
    def __init__(
        self,
        around: SetCentre,
        loading: np.ndarray,
        residual: np.ndarray,
        loading_radius: np.ndarray | None = None,
        residual_radius: np.ndarray | None = None,
    ) -> None:
        require_dense(len(loading))
        self.loading = loading
        self.radii = 0 * loading if loading_radius is None else around.size * loading_radius
        self.residual = residual if residual_radius is None else residual + around.size * residual_radius

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return sum_of_squares(builder, self._rooted(builder, x))

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared(self, x, lambda: norm(builder, self._rooted(builder, x)))

    def _rooted(self, builder: Builder, x: Affine) -> Affine:
        builder.note("one factor: Σ(gᵢ + radiusᵢ)wᵢ² + (|h·w| + radius·|w|)², which is always exact")
        exposure, moving = x.dot(self.loading), self.radii > 0
        if moving.any():
            exposure = absolute(builder, exposure) + absolute(builder, x[moving]).dot(self.radii[moving])
        return stack([x * np.sqrt(self.residual), exposure])

    def worst(self, x: np.ndarray) -> np.ndarray:
        loading = self.loading + self.radii * np.sign(x) * (1.0 if self.loading @ x >= 0 else -1.0)
        return np.diag(self.residual) + np.outer(loading, loading)

    def certificate(self, x: np.ndarray) -> Proof:
        common, own = float(abs(self.loading @ x) + self.radii @ np.abs(x)), float(self.residual @ x**2)
        return {
            "kind": "one_factor",
            "summary": f"a factor exposure of at most {common:.4g}",
            "factor_exposure": common,
            "residual_variance": own,
            "variance": common**2 + own,
        }
