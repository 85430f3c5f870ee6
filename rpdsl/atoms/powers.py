"""Powers, roots and the Euclidean norm."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rpdsl.atoms.base import Atom
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import norm, power, root, typical
from rpdsl.cones.builder import Builder

_USUAL = 0.1  # an argument's usual size, as a share of its coefficients: a weight is about this
_NEAR_ZERO = 1e-3  # slopes are taken no nearer to zero, where they vanish or are infinite


def _usual(x: Affine) -> np.float64:
    return np.float64(_USUAL * typical(x.values))  # whose powers overflow to inf, which the model refuses


class Power(Atom):
    """|x|^p for p > 1."""

    is_even = True
    keeps_unit = False

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent
        self.description = "quadratic in the objective, else " * (exponent == 2) + "second-order cones"

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.abs(arguments[0]) ** self.exponent

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        return power(builder, arguments[0], self.exponent, _usual(arguments[0]))

    def weighted_form(self, builder: Builder, weights: sparse.csr_array, *arguments: Affine) -> Affine:
        """One sum of squares is a quadratic objective, or else a single cone."""
        if self.exponent != 2 or weights.shape[0] > 1:
            return super().weighted_form(builder, weights, *arguments)
        x = arguments[0][weights.indices] * np.sqrt(weights.data)
        scale = _usual(x)
        return builder.square(x, lambda: x / scale) * scale**2

    def slope(self, *arguments: np.ndarray) -> float:
        return self.exponent * np.abs(arguments[0]).max(initial=_NEAR_ZERO) ** (self.exponent - 1)

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        return np.maximum(cap, 0.0) ** (1 / self.exponent)


class Root(Atom):
    """x^p for 0 < p < 1, of an x that is never negative."""

    description = "second-order cones"
    is_convex = keeps_unit = False

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.maximum(arguments[0], 0.0) ** self.exponent

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        return root(builder, arguments[0], self.exponent, _usual(arguments[0]))

    def slope(self, *arguments: np.ndarray) -> float:
        return self.exponent * arguments[0].max(initial=_NEAR_ZERO) ** (self.exponent - 1)


class Norm(Atom):
    """√Σx²."""

    description = "one second-order cone"
    is_even = reduces = True

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.atleast_1d(np.linalg.norm(arguments[0]))

    def form(self, builder: Builder, *arguments: Affine) -> Affine:
        return norm(builder, arguments[0])

    def largest_argument(self, cap: np.ndarray, least: np.ndarray) -> np.ndarray:
        return np.full(len(least), cap[0])
