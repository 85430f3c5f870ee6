"""What each kind of uncertainty set provides.

A set is built as `Set(around, **arguments)`. Its counterpart methods take a builder and bound the worst case for
weights that are still unknown. Its `worst` takes numbers and must not call them: the verifier relies on that.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from rpdsl.backends.interface import Options
from rpdsl.backends.registry import available
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.errors import SolverError, SpecError
from rpdsl.semantics.problem import Market


@dataclass(frozen=True, eq=False)
class SetCentre:
    """Where a set sits: around `market`, which may be a scenario of `nominal`. `size` multiplies every move δ."""

    market: Market
    nominal: Market
    size: float = 1.0


class Exposure(NamedTuple):
    """The loss mean·(μ·x) + variance·(xᵀΣx) + volatility·√(xᵀΣx). The last two are never negative."""

    mean: float = 0.0
    variance: float = 0.0
    volatility: float = 0.0

    @property
    def has_risk(self) -> bool:
        return bool(self.variance or self.volatility)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an adversary does to given weights x: μ·x and xᵀΣx, and whichever data it moved to get them."""

    expected: float
    variance: float
    mean: np.ndarray | None = None
    covariance: np.ndarray | None = None
    loadings: np.ndarray | None = None


class MeanSet(Protocol):
    """A set of moves δ of the mean."""

    def support(self, builder: Builder, y: Affine) -> Affine:
        """Counterpart: an upper bound on the largest δ·y."""

    def worst(self, y: np.ndarray) -> np.ndarray:
        """The δ with the largest δ·y."""

    def member(self, builder: Builder) -> Affine:
        """A δ that ranges over the set, for the worst case of an intersection."""


class CovarianceSet(Protocol):
    """A set of positive semidefinite matrices Σ."""

    def variance(self, builder: Builder, x: Affine) -> Affine:
        """Counterpart: an upper bound on the largest xᵀΣx."""

    def volatility(self, builder: Builder, x: Affine) -> Affine:
        """Counterpart: an upper bound on its root."""

    def worst(self, x: np.ndarray) -> np.ndarray:
        """The Σ with the largest xᵀΣx."""


class FactorSet(Protocol):
    """A set of means and loadings, which one adversary moves together."""

    def bound(self, builder: Builder, x: Affine, exposure: Exposure) -> Affine:
        """Counterpart: an upper bound on the largest loss."""

    def worst(self, x: np.ndarray, exposure: Exposure) -> Outcome:
        """The mean and loadings with the largest loss."""


def require_one_form(usage: str, *forms: tuple[Any, ...]) -> None:
    """Exactly one group of arguments must be given, and all of it."""
    touched = [form for form in forms if any(value is not None for value in form)]
    if len(touched) != 1 or any(value is None for value in touched[0]):
        raise SpecError("these arguments do not describe one set", fix=f"write {usage}")


def best_member(builder: Builder, member: Affine, direction: np.ndarray) -> np.ndarray:
    """The value of `member`, within the builder's constraints, that goes furthest along `direction`."""
    program, _ = builder.finish(-member.dot(direction))
    solution = available()["clarabel"].solve(program, Options())
    if solution.status == "infeasible":
        raise SpecError("the set is empty: its parts have no point in common", fix="widen one of them")
    if solution.status != "optimal" or solution.x is None:
        raise SolverError(
            f"the worst case in the set could not be found: the search ended as {solution.status}"
        )
    return member.at(solution.x)
