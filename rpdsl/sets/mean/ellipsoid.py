"""Ben-Tal and Nemirovski's ellipsoid, δ = k·S^½·u with ‖u‖ ≤ 1: the largest δ·y is k·√(yᵀSy)."""

from __future__ import annotations

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import typical
from rpdsl.cones.builder import Builder
from rpdsl.cones.chords import Chords
from rpdsl.errors import SpecError
from rpdsl.semantics.covariance import Covariance, require_semidefinite
from rpdsl.sets.base import LARGEST_MATRIX, Proof, SetCentre, require_one_form
from rpdsl.sets.covariance import nominal

_FIRST_CHORDS = 4
_SHORTEST_CHORD = 0.004  # as a share of the coordinate's range
_LEAST_FLOOR = 1e-3  # as a share of the room; the certificate shifts a lower floor


class MeanEllipsoid:
    def __init__(
        self,
        around: SetCentre,
        r: np.ndarray | None = None,
        shape: np.ndarray | Covariance | None = None,
        radius: float | None = None,
        confidence: float | None = None,
    ) -> None:
        usage = "ellipsoid(r), ellipsoid(shape: …, radius: …) or ellipsoid(confidence: …)"
        require_one_form(usage, (r,), (shape,) if radius is None else (shape, radius), (confidence,))
        self.radius = around.size * (1.0 if radius is None else radius)
        if r is not None:
            self.shape = Covariance(factor=np.zeros((0, len(r))), residual=r**2)
        elif shape is not None:
            self.shape = (
                shape if isinstance(shape, Covariance) else Covariance(require_semidefinite(shape, "`shape`"))
            )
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

    def vertices(self, most: int) -> list[np.ndarray] | None:
        """Only an ellipsoid of size zero has any."""
        variances = self.shape.variances
        return None if (self.radius * variances).any() else [np.zeros(len(variances))]

    def semi_axes(self) -> np.ndarray:
        root, residual = self.shape.root, self.shape.residual
        if residual is not None:
            root = np.vstack([root, np.diag(np.sqrt(residual))])
        _, lengths, axes = np.linalg.svd(self.radius * root, full_matrices=False)
        return np.asarray((lengths[:, None] * axes)[lengths > tolerances.EPSILON * lengths.max(initial=0)])

    def piecewise_support(self, builder: Builder, y: Affine, ends: np.ndarray, visited: np.ndarray) -> Affine:
        """Along the semi-axes σ(y) = ‖y‖. Each yᵢ² is overestimated by its chords between breakpoints."""
        size = typical(ends)
        knots = [_breakpoints(*pair) / size for pair in zip(ends.T, visited.T, strict=True)]
        squares = Chords(builder, y / size, knots).through([points**2 for points in knots])
        length = builder.variables()
        builder.rotated(squares.sum(), 1.0, length)
        return length * size

    def certificate(self, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
        """The S-lemma, as in Swain and Ojha's Theorem 2.

        m + g·u ≥ τ for all ‖u‖ ≤ 1 if m, τ > 0 and [[m² − τ² − λ, m·gᵀ], [m·g, ggᵀ + λI]] ⪰ 0.

        The matrix speaks of squares, so it says nothing of a floor that is not positive. Both sides are then raised
        by the same `shift`. For a large market g is turned onto one axis, which leaves a matrix of order two.
        """
        expected, room = -float(mean @ y), max(room, float(self.worst(y) @ y))
        shape, count = self.shape, len(y)
        if count > LARGEST_MATRIX:
            moves = np.array([-self.radius * np.sqrt(shape.variance(y))])
        else:
            values, vectors = np.linalg.eigh(shape.matrix)
            moves = -self.radius * vectors @ (np.sqrt(np.maximum(values, 0)) * (y @ vectors))
        length = float(np.linalg.norm(moves))
        shift = 0.0 if expected - room > _LEAST_FLOOR * room else (room or 1.0) + room - expected
        centre = expected + shift
        floor, multiplier = centre - room, length * (centre - length)
        edge = np.append(centre, moves)
        matrix = np.outer(edge, edge) + np.diag(
            np.append(-(floor**2) - multiplier, np.full(len(moves), multiplier))
        )
        return {
            "kind": "s_lemma",
            "summary": f"the S-lemma with multiplier {multiplier:.4g}",
            "multiplier": multiplier,
            "matrix": matrix.tolist(),
            "expected": centre,
            "floor": floor,
            "shift": shift,
        }


def _breakpoints(ends: np.ndarray, visited: np.ndarray) -> np.ndarray:
    knots = np.unique(np.linspace(ends[0], ends[1], _FIRST_CHORDS + 1))
    for point in np.clip(visited, *ends):
        if np.abs(knots - point).min() > _SHORTEST_CHORD * (ends[1] - ends[0]):
            knots = np.sort(np.append(knots, point))
    return knots
