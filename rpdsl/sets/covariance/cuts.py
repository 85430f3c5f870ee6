"""A cutting-plane form of the worst-case volatility, in place of a large semidefinite cone.

t ≥ max √(xᵀΣx) is relaxed to the second-order cones t ≥ √(xᵀΣₖx) for a few members Σₖ, and the worst member at each
solution is added (Mutapcic and Boyd's cutting-set method). Every cut is implied by the full counterpart, so a bound
on the program with cuts is a bound on the true problem.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rpdsl import tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.atoms import sum_of_squares
from rpdsl.cones.builder import Builder
from rpdsl.semantics.covariance import matrix_root
from rpdsl.sets.covariance.bounds import Bounds
from rpdsl.sets.covariance.piece import Form

_TOLERANCE = 2e-8  # of a typical asset's volatility; the verifier allows 1e-7


class Pencil(Protocol):
    """The full counterpart as the matrix inequality Σₖ uₖ·Aₖ ⪰ 0, where u is x, then t, then a multiplier τ ≥ 0."""

    def matrices(self) -> np.ndarray:
        """The Aₖ."""

    def inside(self, x: np.ndarray) -> np.ndarray:
        """A u that starts with x and makes the sum definite."""

    def mixture(self, matrices: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """The covariance in the set's convex hull that a dual matrix of the constraint stands for."""


@dataclass(frozen=True, eq=False)
class ByCuts:
    """The form that starts from the one member `first`. `unit` is a typical asset's volatility.

    `guide` describes the set to a method that finds the few cuts that matter. `fallback`, the full semidefinite
    counterpart, is used if the cuts do not converge.
    """

    unit: float
    first: np.ndarray
    worst: Callable[[np.ndarray], np.ndarray]
    guide: Pencil | Bounds | None
    fallback: Form | None

    def variance(self, builder: Builder, x: Affine) -> Affine:
        return sum_of_squares(builder, self.volatility(builder, x))

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        return builder.shared(self, x, lambda: self._started(builder, x))

    def _started(self, builder: Builder, x: Affine) -> Affine:
        cuts = Cuts(self, x, builder.variables(lower=0.0), builder.variables(lower=0.0, upper=0.0))
        cuts.add(builder, self.first)
        builder.refiners.append(cuts)
        return (cuts.length + cuts.margin) * self.unit


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cuts for one vector x; a call adds one that a point violates.

    The volatility is unit·(length + margin), and cuts bound `length`.

    `margin` is a column held at zero; raising it makes up for cuts that are still missing.
    """

    form: ByCuts
    x: Affine
    length: Affine
    margin: Affine

    def __call__(self, builder: Builder, point: np.ndarray) -> bool:
        return self.refine(builder, point) > 0

    def refine(self, builder: Builder, point: np.ndarray) -> float:
        """How far the point's `length` falls short, having added the cut that shows it; or zero."""
        x = self.x.at(point)
        covariance = self.form.worst(np.where(np.abs(x) > tolerances.ZERO, x, 0.0))
        needed = math.sqrt(max(x @ covariance @ x, 0.0)) / self.form.unit
        if needed - (self.length + self.margin).at(point)[0] <= _TOLERANCE * max(needed, 1.0):
            return 0.0
        self.add(builder, covariance)
        return needed - float(self.length.at(point)[0])

    def add(self, builder: Builder, covariance: np.ndarray) -> None:
        builder.second_order(self.length, self.x.mapped(matrix_root(covariance) / self.form.unit))
