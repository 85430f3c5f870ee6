"""The grid on a simplex, and the additive quadratic B-spline fitted to values on it (Yap 2.1)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

_DEGREE = 2
_RANK = 1e-9  # a singular value below this share of the largest is zero


def node_count(coordinates: int, steps: int) -> int:
    return math.comb(coordinates + steps - 1, steps)


def lattice(coordinates: int, steps: int) -> np.ndarray:
    """Every row of nonnegative multiples of 1/steps that add up to one."""
    slots = coordinates + steps - 1
    bars = np.array(list(combinations(range(slots), coordinates - 1)), dtype=float)
    return (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / steps


@dataclass(frozen=True, eq=False)
class AdditiveSpline:
    """Σᵢ fᵢ(xᵢ) on [0, 1], for several functions at once. `coefficients` is coordinates by basis by functions."""

    knots: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fitted(cls, nodes: np.ndarray, values: np.ndarray, pieces: int) -> AdditiveSpline:
        """Least squares on evenly spaced knots. The parts share a constant, so the smallest solution is taken."""
        knots = np.arange(-_DEGREE, pieces + _DEGREE + 1) / pieces
        design = _basis(knots, nodes.ravel()).reshape(len(nodes), -1)
        solution = np.linalg.lstsq(design, values, rcond=_RANK)[0]
        return cls(knots, solution.reshape(nodes.shape[1], pieces + _DEGREE, -1))

    def part(self, coordinate: int, points: np.ndarray) -> np.ndarray:
        """fᵢ at the points, with a column for each function."""
        return np.asarray(_basis(self.knots, points) @ self.coefficients[coordinate])


def _basis(knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    from scipy.interpolate import BSpline

    return np.asarray(BSpline.design_matrix(points, knots, _DEGREE).toarray())
