"""An ellipsoid on the covariance: the upper triangle of the move δ lies in an ellipsoid.

With radii R the furthest δ is (R∘R)∘xxᵀ over a length. If R∘R is semidefinite then so is that δ, and the worst
variance is xᵀΣx + √(qᵀ(R∘R)q) with q = x². That covers a diagonal R, R = ssᵀ, and any multiple of |Σ|.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import norm, typical
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.semantics.covariance import Covariance, require_semidefinite
from rpdsl.sets.base import SetCentre, require_one_form
from rpdsl.sets.covariance import nominal
from rpdsl.sets.covariance.piece import (
    Form,
    counts,
    from_triangle,
    is_semidefinite,
    products,
    symmetric,
    triangle,
)
from rpdsl.sets.covariance.squares import Squares


class CovarianceEllipsoid:
    """The triangle of δ is S^½·u with ‖u‖ ≤ 1, where S is `shape` with the radius taken in."""

    kind = "ellipsoid"

    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        shape: np.ndarray | None = None,
        radius: float | None = None,
    ) -> None:
        usage = "ellipsoid(r) or ellipsoid(shape: …, radius: …)"
        require_one_form(usage, (r,), (shape,) if radius is None else (shape, radius))
        self.nominal, count = around.market.covariance, len(around.market.assets)
        size = count * (count + 1) // 2
        self.radii = None if r is None else around.size * symmetric(r, "r", around)
        if self.radii is not None:
            self.shape = Covariance(
                factor=np.zeros((0, size)), residual=triangle(self.radii) ** 2 / counts(count)
            )
        elif shape is not None and shape.shape != (size, size):
            raise SpecError(
                f"`shape` must be a {size} by {size} matrix, and is {' by '.join(map(str, shape.shape))}: "
                f"it has a row for each entry on or above the diagonal of the {count} by {count} covariance",
                fix="give those entries row by row, or write ellipsoid(r) with a radius for each entry",
            )
        elif shape is not None:
            length = around.size * (1.0 if radius is None else radius)
            self.shape = Covariance(length**2 * require_semidefinite(shape, "`shape`"))

    def small_form(self, builder: Builder, x: Affine) -> Form | None:
        if self._small:
            builder.note(
                "covariance ellipsoid: wᵀΣw + ‖R∘wwᵀ‖ as second-order cones, exact since R∘R is semidefinite"
            )
        return self._small

    @cached_property
    def _small(self) -> Form | None:
        if not self.shape.variances.any():
            return Squares(self.nominal)
        if self.radii is None or not is_semidefinite(self.radii**2):
            return None
        diagonal = np.diag(self.radii)
        if np.allclose(self.radii**2, np.outer(diagonal, diagonal), rtol=tolerances.ROUNDING, atol=0):
            return Squares(Covariance(self.nominal.matrix + np.diag(diagonal)))
        return _Quartic(self.nominal, Covariance(self.radii**2), typical(self.nominal.variances + diagonal))

    def support(self, builder: Builder, scale: np.ndarray) -> tuple[Affine, Affine]:
        y = builder.variables(len(scale))
        return y, norm(builder, nominal.rooted(self.shape, y / scale))

    def support_at(self, matrix: np.ndarray) -> float:
        return float(np.sqrt(self.shape.variance(counts(len(matrix)) * triangle(matrix))))

    def furthest(self, x: np.ndarray) -> np.ndarray:
        direction = products(x)
        length = np.sqrt(self.shape.variance(direction))
        return from_triangle(self.shape.times(direction) / length if length else 0 * direction)

    def holds(self, move: np.ndarray) -> bool:
        entries, sizes = triangle(move), np.sqrt(self.shape.variances)
        if entries[sizes == 0].any():
            return False
        u = entries[sizes > 0] / sizes[sizes > 0]
        if self.radii is None and u.any():
            axes = (self.shape.root[:, sizes > 0] / sizes[sizes > 0]).T
            target, u = u, np.linalg.lstsq(axes, u)[0]
            if np.abs(axes @ u - target).max() > tolerances.EPSILON:
                return False
        return bool(u @ u <= 1 + tolerances.EPSILON)

    def confine(self, builder: Builder, move: Affine, scale: np.ndarray) -> None:
        if self.radii is None:
            u = builder.variables(len(self.shape.root))
            builder.zero(move - u.mapped(self.shape.root.T) / scale)
        else:
            sizes = np.sqrt(self.shape.variances) / scale
            builder.zero(move[sizes == 0])
            u = move[sizes > 0] / sizes[sizes > 0]
        builder.second_order(1.0, u)

    @property
    def reach(self) -> np.ndarray:
        return np.sqrt(np.diag(from_triangle(self.shape.variances)))


@dataclass(frozen=True, eq=False)
class _Quartic:
    """xᵀΣx + √(qᵀMq) with q ≥ x²; no entry of M is negative, so q is pressed down. `unit` is a typical variance."""

    covariance: Covariance
    squared_radii: Covariance
    unit: float

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return nominal.variance(builder, self.covariance, x) + self.unit * self._excess(builder, x, 1.0)

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        length = builder.variables(lower=0.0)
        rest = length - self._excess(builder, x, length)
        builder.rotated(rest, length, nominal.rooted(self.covariance, x) / np.sqrt(self.unit))
        return length * np.sqrt(self.unit)

    def _excess(self, builder: Builder, x: Affine, divisor: Affine | float) -> Affine:
        """√(qᵀMq)/unit with q ≥ x²/divisor."""
        sizes = self.squared_radii.variances**0.25
        moving = sizes > 0
        spread = np.sqrt(x.size)  # weights are of order 1/n, and the cones want their sides alike
        squares = builder.variables(int(moving.sum()), lower=0.0)
        builder.each_rotated(squares, divisor, (x * (spread * sizes / np.sqrt(self.unit)))[moving])
        root = self.squared_radii.root[:, moving] / sizes[moving] ** 2
        return norm(builder, squares.mapped(root)) / spread**2
