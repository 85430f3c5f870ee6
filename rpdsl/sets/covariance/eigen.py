"""Yap's set: Σ = Σᵢ(λᵢ ± bᵢ)·(Pᵢᵀv)(Pᵢᵀv)ᵀ, with one unit vector v within a cone about e₁, and Pᵢuᵢ = e₁.

With B(x) the matrix of rows √(λᵢ + bᵢ)·(Pᵢx)ᵀ, the worst volatility is the largest ‖B(x)v‖.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rpdsl import limits, tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.semantics.covariance import Covariance
from rpdsl.sets.base import Proof, SetCentre, listed
from rpdsl.sets.covariance.cuts import ByCuts
from rpdsl.sets.covariance.eigen_cone import ConeForm
from rpdsl.sets.covariance.eigen_search import Rotations, furthest_in_cone
from rpdsl.sets.covariance.lift import fits_in_memory
from rpdsl.sets.covariance.piece import Form
from rpdsl.sets.covariance.squares import Squares

_MOST_WITHOUT_CUTS = 8  # assets; past this, cuts are faster than the semidefinite cone
_BYTES_PER_ENTRY = 32  # of the pencil, with the copies that a solve makes
_LEAST_ANGLE = 1e-15  # a smaller turn is lost in rounding
# Differences below these are rounding, which must not decide the eigenvectors or their signs.
_SAME_EIGENVALUE = 1e-13
_ZERO_ENTRY = 1e-14
_SAME_ENTRY = 1e-10


class Eigen:
    """`values` are the radii b of the eigenvalues, and 1 − `vectors` is the cosine of the cone's half-angle."""

    def __init__(
        self, around: SetCentre, values: np.ndarray | None = None, vectors: float | None = None
    ) -> None:
        if values is None and vectors is None:
            raise SpecError("`eigen` needs something to move", fix="give `values`, `vectors` or both")
        if not 0 <= (vectors := vectors or 0.0) <= 1:
            raise SpecError(
                f"`vectors` must lie between 0 and 1, not {vectors:g}: it is 1 minus the cosine of the cone's angle",
                fix="0.01 lets the eigenvectors turn by 8 degrees, and 1 by a right angle",
            )
        eigenvalues, axes = _spectrum(around.market.covariance.matrix)
        largest = eigenvalues if values is None else eigenvalues + around.size * values
        self.axes, self.lengths = axes[largest > 0], np.sqrt(largest[largest > 0])
        angle = min(around.size * 2 * math.asin(math.sqrt(vectors / 2)), math.pi / 2)
        self.angle = angle if len(axes) > 1 and len(self.axes) and angle > _LEAST_ANGLE else 0.0
        self._unturned = Covariance(factor=self.lengths[:, None] * self.axes)
        self._cone = ConeForm(self.axes, self.lengths, self.angle)

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return self._form(builder, x).variance(builder, x)

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return self._form(builder, x).volatility(builder, x)

    def _form(self, builder: Builder, x: Affine) -> Form:
        if not self.angle:
            builder.note("eigen set: one matrix, Σ(λᵢ + bᵢ)(uᵢ·w)², is the worst, since no eigenvector turns")
            return Squares(self._unturned)
        reason = f"since the eigenvectors turn by up to {math.degrees(self.angle):.3g}°"
        cone = f"a semidefinite cone of order {self._cone.order}"
        if builder.cuts and x.size > _MOST_WITHOUT_CUTS:
            builder.note(f"eigen set: {cone}, {reason}; met exactly by adding second-order cones as cuts")
            return self._by_cuts
        builder.note(f"eigen set: {cone}, by the S-lemma, {reason}")
        return self._cone

    @cached_property
    def _by_cuts(self) -> ByCuts:
        cone, count = self._cone, self.axes.shape[1]
        guide = cone if _BYTES_PER_ENTRY * count * cone.order**2 <= limits.SEMIDEFINITE_BYTES else None
        fallback = cone if fits_in_memory(cone.order) else None
        return ByCuts(cone.unit, self.worst(np.ones(count)), self.worst, guide, fallback)

    def worst(self, x: np.ndarray) -> np.ndarray:
        if not self.angle:
            return self._unturned.matrix
        rotations = Rotations(self.axes)
        v = furthest_in_cone(self.lengths[:, None] * rotations.forward(x), self.angle)
        root = self.lengths[:, None] * rotations.backward(v)
        return root.T @ root

    def certificate(self, x: np.ndarray) -> Proof:
        """‖Bv‖² ≤ V for every unit v with v₁ ≥ cos if (V + τ·cos²)I − τe₁e₁ᵀ − BᵀB ⪰ 0 for some τ ≥ 0."""
        if not self.angle:
            shares = (self.lengths * (self.axes @ x)) ** 2
            summary = "the largest eigenvalues in the set"
            return {
                "kind": "eigenvalues",
                "summary": summary,
                "shares": shares.tolist(),
                "variance": float(shares.sum()),
            }
        rows = self.lengths[:, None] * Rotations(self.axes).forward(x)
        gram, v, multiplier = rows.T @ rows, furthest_in_cone(rows, self.angle), 0.0
        if v[0] > tolerances.EPSILON and v[1:].any():
            pull = gram @ v
            multiplier = max(float(pull[1:] @ v[1:] / (v[1:] @ v[1:]) - pull[0] / v[0]), 0.0)
        gram += multiplier * np.diag(np.eye(len(x))[0] - math.cos(self.angle) ** 2)
        variance = float(np.linalg.eigvalsh(gram)[-1])
        return {
            "kind": "eigenvector_s_lemma",
            "summary": f"the S-lemma on the eigenvector cone, with multiplier {multiplier:.4g}",
            "multiplier": multiplier,
            "matrix": listed(variance * np.eye(len(x)) - gram),
            "variance": variance,
        }


def _spectrum(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, largest first, and a row for each eigenvector, with nothing left to rounding."""
    eigenvalues, columns = np.linalg.eigh(covariance)
    eigenvalues, axes, count = eigenvalues[::-1], columns.T[::-1].copy(), len(covariance)
    rounding = _SAME_EIGENVALUE * eigenvalues[0]
    # Where an eigenvalue repeats, take the eigenvectors that also diagonalise diag(1, …, n) within their span.
    for tied in np.split(np.arange(count), 1 + np.flatnonzero(-np.diff(eigenvalues) > rounding)):
        if len(tied) > 1:
            axes[tied] = np.linalg.eigh(axes[tied] * np.arange(1, count + 1) @ axes[tied].T)[1].T @ axes[tied]
    axes[np.abs(axes) < _ZERO_ENTRY] = 0.0
    # Of entries that tie for the largest size, the first sets the sign.
    leading = (np.abs(axes) >= (1 - _SAME_ENTRY) * np.abs(axes).max(axis=1, keepdims=True)).argmax(axis=1)
    signs = np.sign(axes[np.arange(count), leading])
    return np.where(eigenvalues > rounding, eigenvalues, 0.0), axes * signs[:, None]
