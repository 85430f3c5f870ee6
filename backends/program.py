"""The arrays that a backend reads from a model: a mixed-integer cone program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

ConeKind = Literal["zero", "nonnegative", "second_order", "exponential", "semidefinite"]


class Cone(NamedTuple):
    """A cone over `size` consecutive rows s.

    zero: s = 0. nonnegative: s ≥ 0. second_order: s₀ ≥ ‖s₁..‖. exponential: s₁·exp(s₀/s₁) ≤ s₂.
    semidefinite: s is a matrix's upper triangle, column by column, with entries off the diagonal times √2.
    """

    kind: ConeKind
    size: int


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ½·xᵀ·quadratic·x + cost·x + offset

    such that matrix·x + constant lies in `cones`, lower ≤ x ≤ upper, and x is whole where `integer` is true.
    `quadratic` is the full symmetric positive semidefinite matrix, or None. Cones come in any order.
    """

    cost: np.ndarray
    offset: float
    quadratic: sparse.csc_array | None
    matrix: sparse.csr_array
    constant: np.ndarray
    cones: tuple[Cone, ...]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    @property
    def features(self) -> frozenset[str]:
        """What it needs beyond a linear program: `quadratic`, `integer`, and the kinds of its curved cones."""
        needs: set[str] = {cone.kind for cone in self.cones if cone.kind not in ("zero", "nonnegative")}
        if self.quadratic is not None:
            needs.add("quadratic")
        if self.integer.any():
            needs.add("integer")
        return frozenset(needs)

    @property
    def problem_class(self) -> str:
        """LP, QP, SOCP, EXP or SDP, after MI where there are integers."""
        features = self.features
        names = {"semidefinite": "SDP", "exponential": "EXP", "second_order": "SOCP", "quadratic": "QP"}
        name = next((name for feature, name in names.items() if feature in features), "LP")
        return f"MI{name}" if "integer" in features else name

    def objective(self, x: np.ndarray) -> float:
        curved = 0.0 if self.quadratic is None else 0.5 * x @ (self.quadratic @ x)
        return float(curved + self.cost @ x + self.offset)
