"""A box on the covariance (Lobo and Boyd): each entry lies in an interval, of centre C and radius R.

Then xᵀΣx ≤ xᵀCx + |x|ᵀR|x|. That is the worst case wherever the vertex C + R∘ssᵀ, with s the signs of x, is
positive semidefinite. Elsewhere the counterpart is the semidefinite one of `lift`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import absolute
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.semantics.coerce import Names, coerce
from rpdsl.semantics.covariance import Covariance, in_full
from rpdsl.sets.base import SetCentre, require_one_form
from rpdsl.sets.covariance.piece import Form, is_semidefinite, symmetric, triangle
from rpdsl.sets.covariance.rank_one_box import RankOneBox
from rpdsl.sets.covariance.split import balancing_diagonal
from rpdsl.sets.covariance.squares import Squares


class Entrywise:
    """low ≤ δ ≤ high, entry by entry."""

    kind = "box"

    def __init__(self, around: SetCentre, low: np.ndarray, high: np.ndarray) -> None:
        self.nominal = around.market.covariance.matrix
        crossed = low - high > tolerances.ROUNDING * np.abs(self.nominal)
        if crossed.any():
            first, second = (around.market.assets[i] for i in np.argwhere(crossed)[0])
            entry = f"the variance of {first}" if first == second else f"{first} with {second}"
            raise SpecError(
                f"the set is empty: the lower bound is above the upper for {entry}", fix="widen the bounds"
            )
        self.low, self.high = np.minimum(low, high), high
        self.centre, self.radii = self.nominal + (high + self.low) / 2, (high - self.low) / 2

    @staticmethod
    def common(boxes: Sequence[Entrywise], around: SetCentre) -> Entrywise:
        lows, highs = [box.low for box in boxes], [box.high for box in boxes]
        return Entrywise(around, np.max(lows, axis=0), np.min(highs, axis=0))

    def small_form(self, builder: Builder, x: Affine) -> Form | None:
        least, most = builder.interval(x)
        is_diagonal = np.count_nonzero(self.radii) == np.count_nonzero(np.diag(self.radii))
        if is_diagonal or ((least >= 0) | (most <= 0)).all():
            signs = np.where(least >= 0, 1.0, -1.0)
            corner = self.centre + self.radii * np.outer(signs, signs)
            if not is_semidefinite(corner):
                return None
            reason = "only variances move" if is_diagonal else "no weight can change sign"
            builder.note(
                f"covariance box: one matrix, wᵀ(Σ + R)w, is the worst, since {reason} and it is semidefinite"
            )
            return Squares(Covariance(corner))
        if self._split:
            builder.note(
                "covariance box: wᵀ(Σ − D)w + |w|ᵀ(R + D)|w|, exact since a diagonal D makes both semidefinite"
            )
        return self._split

    @cached_property
    def _split(self) -> Squares | None:
        if is_semidefinite(self.centre) and is_semidefinite(self.radii):
            sizes = np.sqrt(np.diag(self.radii))
            is_rank_one = np.allclose(self.radii, np.outer(sizes, sizes), rtol=tolerances.ROUNDING, atol=0)
            unsigned = Covariance(factor=sizes[None]) if is_rank_one else Covariance(self.radii)
            return Squares(Covariance(self.centre), unsigned)
        shift = balancing_diagonal(self.centre, self.radii)
        if shift is None:
            return None
        return Squares(Covariance(self.centre - np.diag(shift)), Covariance(self.radii + np.diag(shift)))

    def support(self, builder: Builder, scale: np.ndarray) -> tuple[Affine, Affine]:
        y, radii = builder.variables(len(scale)), triangle(self.radii) / scale
        middle = y.dot(triangle(self.high + self.low) / (2 * scale))
        return y, middle + absolute(builder, y[radii > 0]).dot(radii[radii > 0])

    def support_at(self, matrix: np.ndarray) -> float:
        return float(np.maximum(self.low * matrix, self.high * matrix).sum())

    def furthest(self, x: np.ndarray) -> np.ndarray:
        signs = np.sign(x)
        agree = np.outer(signs, signs) + np.eye(len(x))
        return np.where(agree > 0, self.high, np.where(agree < 0, self.low, np.clip(0, self.low, self.high)))

    def holds(self, move: np.ndarray) -> bool:
        slack = tolerances.ROUNDING * np.abs(self.nominal)
        return bool(((self.low - slack <= move) & (move <= self.high + slack)).all())

    def confine(self, builder: Builder, move: Affine, scale: np.ndarray) -> None:
        low, high = triangle(self.low) / scale, triangle(self.high) / scale
        builder.zero((move - high)[low == high])
        builder.nonnegative(stack([(move - low)[low < high], (high - move)[low < high]]))

    @property
    def reach(self) -> np.ndarray:
        return np.diag(self.high)


def moves_allowed(
    around: SetCentre, name: str, centre: np.ndarray, *given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most move from `centre`, given the arguments r, lower and upper."""
    require_one_form(f"{name}(r) or {name}(lower: …, upper: …)", given[:1], given[1:])
    r, lower, upper = given
    if r is not None:
        radii = around.size * symmetric(r, "r", around)
        return -radii, radii
    assert lower is not None
    assert upper is not None
    lower, upper = symmetric(lower, "lower", around), symmetric(upper, "upper", around)
    return around.size * (lower - centre), around.size * (upper - centre)


def covariance_box(
    around: SetCentre,
    r: np.ndarray | Covariance | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
) -> Entrywise | RankOneBox:
    """`box(r)` or `box(lower:, upper:)` on the covariance."""
    covariance = around.market.covariance
    if isinstance(r, Covariance):
        is_one_factor = r.residual is None and len(r.root) == 1 and (r.root >= 0).all()
        if is_one_factor and covariance.is_low_rank and lower is None and upper is None:
            return RankOneBox(around, r.root[0])
        r = coerce(r.matrix, "matrix radii", "`r` of `box`", Names(around.market.assets))
    return Entrywise(around, *moves_allowed(around, "box", covariance.matrix, in_full(r), lower, upper))
