"""The semidefinite counterpart of the eigenvector cone.

Write v = (v₁, sin·z), so that the cone is cos²·‖z‖² ≤ v₁², and let B have its later columns times sin. By the
S-lemma, a·b bounds every ‖B(x)v‖² iff [[diag(a − τ, (a·sin² + τ·cos²)I), Bᵀ], [B, bI]] ⪰ 0 for some τ ≥ 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.sets.covariance_lift import require_memory


@dataclass(frozen=True, eq=False)
class ConeForm:
    """`axes` has a row for each eigenvector, and `lengths` the roots of the largest eigenvalues."""

    axes: np.ndarray
    lengths: np.ndarray
    angle: float

    @cached_property
    def unit(self) -> float:
        """The volatility of a typical asset."""
        return float(np.linalg.norm(self.lengths) / math.sqrt(self.axes.shape[1]))

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared((self, 2), x, lambda: self._bound(builder, x, 1.0) * self.unit**2)

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared((self, 1), x, lambda: self._bound(builder, x, None) * self.unit)

    def _bound(self, builder: Builder, x: Affine, second: float | None) -> Affine:
        order = x.size + len(self.axes)
        require_memory(order, x.size)
        first, price = builder.variables(), builder.variables(lower=0.0)
        unknowns = stack([x, first, first if second is None else second, price])
        builder.semidefinite(unknowns.mapped(sparse.csr_array(self.pencil()[:, *np.tril_indices(order)].T)))
        return first

    def pencil(self) -> np.ndarray:
        """The matrices that multiply each entry of x, then a, b and τ."""
        rank, count = self.axes.shape
        sine, cosine = math.sin(self.angle), math.cos(self.angle)
        matrices = np.zeros((count + 3, count + rank, count + rank))
        for i, (axis, length) in enumerate(zip(self.axes, self.lengths, strict=True)):
            block = _rotation(axis).T * np.r_[1.0, np.full(count - 1, sine)] * (length / self.unit)
            matrices[:count, count + i, :count] = matrices[:count, :count, count + i] = block
        diagonals = [[1.0, sine**2, 0.0], [0.0, 0.0, 1.0], [-1.0, cosine**2, 0.0]]
        places = np.arange(count + rank)
        matrices[count:, places, places] = np.repeat(diagonals, [1, count - 1, rank], axis=1)
        return matrices


def _rotation(axis: np.ndarray) -> np.ndarray:
    """P with P·axis = e₁, row by row: `tail` is the unit vector along the entries of `axis` from j on."""
    identity = np.eye(len(axis))
    rows, tail, size = identity.copy(), identity[-1], axis[-1]
    for j in reversed(range(len(axis) - 1)):
        length = math.hypot(axis[j], size)
        cosine, sine = (axis[j] / length, size / length) if length else (1.0, 0.0)
        rows[j + 1] = cosine * tail - sine * identity[j]
        tail, size = cosine * identity[j] + sine * tail, length
    rows[0] = tail
    return rows
