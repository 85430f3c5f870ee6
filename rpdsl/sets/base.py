"""The interfaces of uncertainty sets: what every set provides, and the capabilities that a set may add.

A set is built as `Set(around, **arguments)`. Its counterpart methods take a builder and bound the worst case for
weights that are still unknown. Its `worst` takes numbers and must not call them: the verifier relies on that.

Methods ask for a capability with `isinstance(the_set, Capability)`, which tests for its methods and needs no
inheritance. Without it they refuse the spec, or say less.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from rpdsl.backends.interface import Options
from rpdsl.backends.registry import available
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.errors import SolverError, SpecError
from rpdsl.semantics.covariance import Covariance
from rpdsl.semantics.problem import Market

Proof = dict[str, Any]  # a certificate as JSON: its `kind`, a `summary`, and the numbers that prove the bound
LARGEST_MATRIX = 200  # assets; past this a proof leaves out matrices that follow from its other numbers


@dataclass(frozen=True, eq=False)
class SetCentre:
    """Where a set sits: around `market`, which may be a scenario of `nominal`. `size` multiplies every move δ."""

    market: Market
    nominal: Market
    size: float = 1.0


class Exposure(NamedTuple):
    """The loss mean·(μ·x) + variance·(xᵀΣx) + volatility·√(xᵀΣx) + a dispersion. Only `mean` may be negative.

    Only a set of distributions has a dispersion: `mad` times the mean absolute deviation, plus what the tail measures
    gain apart from their mean. That is `fall` for each unit of probability times distance that is moved far down,
    and `rise` if it is moved far up.
    """

    mean: float = 0.0
    variance: float = 0.0
    volatility: float = 0.0
    fall: float = 0.0
    rise: float = 0.0
    mad: float = 0.0

    @property
    def has_risk(self) -> bool:
        return bool(self.variance or self.volatility)

    @property
    def has_dispersion(self) -> bool:
        return bool(self.fall or self.rise or self.mad)

    def loss(self, outcome: Outcome) -> float:
        risk = self.variance * outcome.variance + self.volatility * math.sqrt(outcome.variance)
        return self.mean * outcome.expected + risk + outcome.dispersion


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an adversary does to given weights x: μ·x, xᵀΣx and the dispersion, and the data that it moved."""

    expected: float
    variance: float
    mean: np.ndarray | None = None
    covariance: np.ndarray | Covariance | None = None
    loadings: np.ndarray | None = None
    dispersion: float = 0.0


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

    def worst(self, x: np.ndarray) -> np.ndarray | Covariance:
        """The Σ with the largest xᵀΣx, in full or in factor form."""


class FactorSet(Protocol):
    """A set of means and loadings, which one adversary moves together."""

    def bound(self, builder: Builder, x: Affine, exposure: Exposure) -> Affine:
        """Counterpart: an upper bound on the largest loss."""

    def worst(self, x: np.ndarray, exposure: Exposure) -> Outcome:
        """The mean and loadings with the largest loss."""


class DistributionSet(Protocol):
    """A set of distributions around the history. It acts on top of any other set, which shifts all the rows."""

    def bound(self, builder: Builder, x: Affine, exposure: Exposure) -> Affine:
        """Counterpart: an upper bound on the dispersion plus what the loss gains from the mean's move."""

    def worst(self, x: np.ndarray, exposure: Exposure, start: Outcome) -> Outcome:
        """The outcome with the largest loss, given that of the other sets."""


@runtime_checkable
class Polytope(Protocol):
    """A mean set that can list its vertices, which makes regret over it exact."""

    def vertices(self, most: int) -> list[np.ndarray] | None:
        """Moves whose convex hull is the set, or None if there are too many: `most` is a guide."""


@runtime_checkable
class PiecewiseSupport(Protocol):
    """A mean set whose support function σ(y) = max δ·y can be maximised, which bounds regret at any size."""

    def piecewise_support(self, builder: Builder, y: Affine, ends: np.ndarray, visited: np.ndarray) -> Affine:
        """A mixed-integer expression whose maximum is at least σ(y), for ends[0] ≤ y ≤ ends[1].

        `visited` has a row for each y at which it should be tight. An `Ellipsoidal` set is given A·y for y.
        """


@runtime_checkable
class Ellipsoidal(Protocol):
    """A mean set that is the image of a ball, which allows a semidefinite bound on regret."""

    def semi_axes(self) -> np.ndarray:
        """The k by n matrix A with orthogonal rows for which the set is every Aᵀu with ‖u‖ ≤ 1."""


@runtime_checkable
class Intersection(Protocol):
    """A mean set that lies within each of its `pieces`, so that a bound over any one holds for it."""

    pieces: Sequence[MeanSet]


@runtime_checkable
class CertifiedMean(Protocol):
    """A mean set that gives `verify` a dual certificate."""

    def certificate(self, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
        """A proof that no δ·y is above that of `worst`, or above the proof's own `bound` if it has one.

        `room` is how far δ·y may rise before the constraint is violated.
        """


@runtime_checkable
class CertifiedCovariance(Protocol):
    """A covariance set that gives `verify` a dual certificate."""

    def certificate(self, x: np.ndarray) -> Proof | None:
        """A proof that xᵀΣx is at most the proof's `variance`, if there is one."""


@runtime_checkable
class CertifiedFactors(Protocol):
    """A factor set that gives `verify` a dual certificate."""

    def certificate(self, x: np.ndarray, exposure: Exposure) -> Proof:
        """A proof that the loss rises by at most the proof's `bound`."""


def mean_certificate(mean_set: MeanSet, y: np.ndarray, mean: np.ndarray, room: float) -> Proof:
    """The set's own certificate or, if it has none, the value at its worst member."""
    proof: Proof = {"kind": "support", "summary": "the set's furthest mean"}
    if isinstance(mean_set, CertifiedMean):
        proof = mean_set.certificate(y, mean, room)
    bound = proof.pop("bound") if "bound" in proof else float(mean_set.worst(y) @ y)
    return {**proof, "direction": (y + 0.0).tolist(), "bound": bound}


def listed(matrix: np.ndarray) -> list[list[float]] | None:
    """A certificate's matrix as JSON, unless it is too large."""
    return (matrix + 0.0).tolist() if len(matrix) <= LARGEST_MATRIX else None


def least_point(builder: Builder, bound: Affine) -> np.ndarray:
    """The point that minimises a certificate's bound."""
    solution = available()["clarabel"].solve(builder.finish(bound)[0], Options())
    if solution.x is None:
        raise SolverError(f"the search for a certificate ended as {solution.status}")
    return solution.x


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
