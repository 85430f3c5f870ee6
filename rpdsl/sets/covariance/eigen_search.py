"""The worst turn of the eigenvectors for given weights: a trust-region problem."""

from __future__ import annotations

import math

import numpy as np


class Rotations:
    """For each row uᵢ of `axes`, the product Pᵢ of plane rotations, last pair first, that takes it to e₁."""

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
    # On the rim v = (cosine, z), and z = (μ − G)⁻¹g for the μ above G's eigenvalues that gives it length sine.
    values, vectors = np.linalg.eigh(gram[1:, 1:])
    pull, gaps = cosine * vectors.T @ gram[1:, 0], values[-1] - values
    pull[-1] = math.copysign(max(abs(pull[-1]), 1e-15), pull[-1])  # so that there is such a μ
    shift = abs(pull[-1]) / sine
    for _ in range(100):
        z = pull / (gaps + shift)
        length = np.linalg.norm(z)
        if length <= sine * (1 + 1e-13):
            break
        shift += (length / sine - 1) * length**2 / (z**2 / (gaps + shift)).sum()
    return np.concatenate([[cosine], vectors @ z * (sine / length)])
