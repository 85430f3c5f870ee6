"""The mean moves by δ = k·S^½·u with ‖u‖ ≤ 1: the largest δ·y is k·√(yᵀSy)."""

from __future__ import annotations

import numpy as np

from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.semantics.covariance import Covariance, require_semidefinite
from rpdsl.sets.base import SetCentre, require_one_form
from rpdsl.sets.covariance import nominal


class MeanEllipsoid:
    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        shape: np.ndarray | None = None,
        radius: float | None = None,
        confidence: float | None = None,
    ) -> None:
        usage = "ellipsoid(r), ellipsoid(shape: …, radius: …) or ellipsoid(confidence: …)"
        require_one_form(usage, (r,), (shape,) if radius is None else (shape, radius), (confidence,))
        self.radius = around.size * (1.0 if radius is None else radius)
        if r is not None:
            self.shape = Covariance(factor=np.zeros((0, len(r))), residual=r**2)
        elif shape is not None:
            self.shape = Covariance(require_semidefinite(shape, "`shape`"))
        elif confidence is not None:
            from scipy.special import chdtri

            market = around.nominal
            if market.history is None:
                raise SpecError(
                    "`confidence` needs a history, to count its rows", fix="give `r` or `shape` instead"
                )
            quantile = chdtri(len(market.assets), 1 - confidence)
            self.shape = market.covariance
            self.radius *= np.sqrt(quantile * market.horizon / len(market.history.returns))

    def support(self, builder: Builder, y: Affine) -> Affine:
        builder.note("mean ellipsoid: the length of the weights in its shape, k·‖S^½w‖ (a second-order cone)")
        return self.radius * nominal.volatility(builder, self.shape, y) if self.radius else Affine.of(0.0)

    def worst(self, y: np.ndarray) -> np.ndarray:
        length = np.sqrt(self.shape.variance(y))
        return self.radius * self.shape.times(y) / length if length else np.zeros(len(y))

    def member(self, builder: Builder) -> Affine:
        root, residual = self.shape.root, self.shape.residual
        u = builder.variables(len(root) + (0 if residual is None else len(residual)))
        builder.second_order(1.0, u)
        move = u[: len(root)].mapped(root.T)
        return self.radius * (move if residual is None else move + u[len(root) :] * np.sqrt(residual))
