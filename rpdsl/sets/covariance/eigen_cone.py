"""The semidefinite counterpart of the eigenvector cone.

Write v = (v₁, sin·z), so that the cone is cos²·‖z‖² ≤ v₁², and let B have its later columns times sin. By the
S-lemma, t bounds every ‖B(x)v‖ iff [[diag(t − τ, (t·sin² + τ·cos²)I), Bᵀ], [B, tI]] ⪰ 0 for some τ ≥ 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import sum_of_squares
from rpdsl.cones.builder import Builder
from rpdsl.sets.covariance.lift import require_memory


@dataclass(frozen=True, eq=False)
class ConeForm:
    """`axes` has a row for each eigenvector, and `lengths` the roots of the largest eigenvalues."""

    axes: np.ndarray
    lengths: np.ndarray
    angle: float

    @property
    def order(self) -> int:
        return sum(self.axes.shape)

    @property
    def _stretch(self) -> np.ndarray:
        return np.repeat([1.0, math.sin(self.angle)], [1, self.axes.shape[1] - 1])

    @cached_property
    def unit(self) -> float:
        """The volatility of a typical asset."""
        return float(np.linalg.norm(self.lengths) / math.sqrt(self.axes.shape[1]))

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return sum_of_squares(builder, self.volatility(builder, x))

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared(self, x, lambda: self._bound(builder, x))

    def _bound(self, builder: Builder, x: Affine) -> Affine:
        require_memory(self.order, x.size)
        length, price = builder.variables(), builder.variables(lower=0.0)
        rows, columns = np.tril_indices(self.order)
        entries = sparse.csr_array(self.matrices()[:, rows, columns].T)
        builder.semidefinite(stack([x, length, price]).mapped(entries))
        return length * self.unit

    def matrices(self) -> np.ndarray:
        """The matrices that multiply each entry of x, then t/unit, then τ."""
        rank, count = self.axes.shape
        matrices = np.zeros((count + 2, self.order, self.order))
        for i, (axis, length) in enumerate(zip(self.axes, self.lengths, strict=True)):
            block = _rotation(axis).T * self._stretch * (length / self.unit)
            matrices[:count, count + i, :count] = matrices[:count, :count, count + i] = block
        places = np.arange(self.order)
        matrices[count, places, places] = np.concatenate([self._stretch**2, np.ones(rank)])
        matrices[count + 1, places, places] = np.repeat(
            [-1.0, math.cos(self.angle) ** 2, 0.0], [1, count - 1, rank]
        )
        return matrices

    def inside(self, x: np.ndarray) -> np.ndarray:
        # Each Pᵢ keeps lengths, so this is twice the Frobenius norm of B(x), and a little more.
        length = 2 * np.linalg.norm(x) * math.sqrt(len(x)) + 1
        return np.concatenate([x, [length, length / 2]])

    def mixture(self, matrices: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """Σ is linear in vvᵀ, whose convex hull is the V ⪰ 0 of trace 1 with V₁₁ ≥ cos²."""
        count = self.axes.shape[1]
        spread = dual[:count, :count] / (np.diag(dual)[:count] @ self._stretch**2)
        if (turned := np.trace(spread[1:, 1:])) > 1:
            spread /= turned
            spread[0, 0] += 1 - 1 / turned
        blocks = matrices[:count, count:, :count]
        return self.unit**2 * np.tensordot(blocks @ spread, blocks, axes=([1, 2], [1, 2]))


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
