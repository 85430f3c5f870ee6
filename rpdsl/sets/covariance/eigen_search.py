"""The worst eigenvectors in Yap's set for given weights x: the unit v in a cone about e₁ with the largest ‖B(x)v‖.

That is the leading singular vector if it lies in the cone, and otherwise a trust-region subproblem on its boundary.
"""

from __future__ import annotations

import math

import numpy as np

from rpdsl.sets.trust_region import maximise_on_sphere

_LEAST_SLOPE = 1e-15  # the size of rounding, in a matrix scaled to one


class Rotations:
    """For each row uᵢ of `axes`, the product Pᵢ of Givens rotations, last pair first, that takes it to e₁."""

    def __init__(self, axes: np.ndarray) -> None:
        self.count, tail = len(axes), axes[:, -1]
        self.steps = []
        for j in reversed(range(axes.shape[1] - 1)):
            length = np.hypot(axes[:, j], tail)
            divisor = np.where(length > 0, length, 1.0)
            self.steps.append((j, np.where(length > 0, axes[:, j] / divisor, 1.0), tail / divisor))
            tail = length

    def forward(self, x: np.ndarray) -> np.ndarray:
        """The rows Pᵢx."""
        return self._turned(x, self.steps, 1.0)

    def backward(self, v: np.ndarray) -> np.ndarray:
        """The rows Pᵢᵀv."""
        return self._turned(v, self.steps[::-1], -1.0)

    def _turned(
        self, vector: np.ndarray, steps: list[tuple[int, np.ndarray, np.ndarray]], way: float
    ) -> np.ndarray:
        h = np.repeat(vector[:, None].astype(float), self.count, axis=1)
        for j, cosine, sine in steps:
            h[j], h[j + 1] = cosine * h[j] + way * sine * h[j + 1], cosine * h[j + 1] - way * sine * h[j]
        return h.T


def furthest_in_cone(matrix: np.ndarray, angle: float) -> np.ndarray:
    """The unit vector v within `angle` of e₁ with the largest ‖matrix·v‖."""
    if not matrix.any():
        return np.eye(matrix.shape[1])[0]
    matrix = matrix / np.abs(matrix).max()
    gram, cosine, sine = matrix.T @ matrix, math.cos(angle), math.sin(angle)
    top = np.linalg.eigh(gram)[1][:, -1]
    if np.linalg.norm(top[1:]) <= sine:
        return top if top[0] >= 0 else -top
    # Otherwise v is on the cone's boundary: v = (cosine, z) with ‖z‖ = sine.
    values, vectors = np.linalg.eigh(gram[1:, 1:])
    _, z = maximise_on_sphere(values, cosine * vectors.T @ gram[1:, 0], sine, _LEAST_SLOPE)
    return np.concatenate([[cosine], vectors @ z])
