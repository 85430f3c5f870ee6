"""A safe semidefinite bound on the regret over an ellipsoid: (ARRP) of Hauser, Krishnamurthy and Tütüncü.

Write δ = Aᵀu, let z be the coordinates of the hindsight portfolio v that its equations leave free, and ζ = (u, z,
1). The claim is that κ·G(v) − exposure·δ ≤ h. Its slack is a quadratic form in ζ. By the S-procedure the claim
holds if that form is positive semidefinite after subtracting products that cannot be negative: 1 − ‖u‖², each pair
of inequalities on v, and each inequality times an affine function of u that is nonnegative on the ball. With at
most one inequality the bound is exact. Second-order cones on v are treated as the ball is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.methods.regret.hindsight_region import HindsightRegion

MOST_ORDER = 72  # of the matrix: 36 long-only assets
_MOST_INEQUALITIES = 150
_RANK = 1e-10  # a pivot this small beside the first is zero


@dataclass(frozen=True, eq=False)
class Certificate:
    """The bound h, as `height`, and the upper `triangle` of the matrix that proves it, in units of `scale`."""

    height: Affine
    triangle: Affine
    scale: float

    def proven(self, x: np.ndarray, reach: float) -> float:
        """h at the point x, plus what the matrix's least eigenvalue there can hide while ‖ζ‖² ≤ reach."""
        lacking = -float(np.linalg.eigvalsh(_symmetric(self.triangle.at(x)))[0])
        return float(self.height.at(x)[0]) + max(lacking, 0.0) * reach * self.scale


@dataclass(frozen=True, eq=False)
class InnerApproximation:
    """G(v) = scale·ζᵀ·gain·ζ, where halfspaces·ζ ≥ 0 and each cones[i]·ζ is in a second-order cone."""

    axes: np.ndarray
    gain: np.ndarray
    halfspaces: np.ndarray
    cones: tuple[np.ndarray, ...]
    scale: float
    is_exact: bool

    def certify(self, builder: Builder, exposure: Affine, kappa: Affine) -> Certificate:
        """Rows under which the claim holds, for κ = `handicap`."""
        count, order = len(self.axes), len(self.gain)
        builder.note(
            f"regret over an ellipsoid: {'an exact' if self.is_exact else 'a safe'} bound by a semidefinite matrix "
            f"of order {order}, with a multiplier for each pair of the rival's {len(self.halfspaces)} "
            "inequalities"
        )
        upper = np.tril_indices(order)[::-1]
        last, ball = np.eye(order)[-1:], np.eye(order)[[-1, *range(count)]]
        height = builder.variables(scale=self.scale)
        own = stack([height, exposure.mapped(self.axes)]) / self.scale
        triangle = own.mapped(_products(last.repeat(count + 1, axis=0), ball)) - kappa * self.gain[upper]
        first, second = np.triu_indices(len(self.halfspaces), 1)
        if first.size:
            pairs = _products(self.halfspaces[first], self.halfspaces[second])
            triangle -= builder.variables(first.size, lower=0.0).mapped(pairs)
        for cone in (ball, *self.cones):
            squares = np.outer(cone[0], cone[0]) - cone[1:].T @ cone[1:]
            triangle -= builder.variables(lower=0.0) * squares[upper]
            for halfspace in self.halfspaces if cone is ball else (*self.halfspaces, *last):
                rule = builder.variables(len(cone))
                builder.second_order(rule[0], rule[1:])
                triangle -= rule.mapped(_products(np.tile(halfspace, (len(cone), 1)), cone))
        used = triangle.values != 0
        triangle = Affine(
            triangle.rows[used], triangle.columns[used], triangle.values[used], triangle.constant
        )
        builder.semidefinite(triangle)
        return Certificate(height, triangle, self.scale)

    def halves(self, duals: np.ndarray) -> list[InnerApproximation]:
        """Spatial branching: the two sides of a new hyperplane.

        The matrix's duals are the moments of a distribution of points ζ that stands in for the worst one. The
        hyperplane passes through its mean, normal to its direction of largest variance.
        """
        column, row = np.tril_indices(len(self.gain))
        moments = _symmetric(duals[-len(row) :] / np.where(row == column, 1.0, np.sqrt(2)))
        moments /= moments[-1, -1]
        halfspace = np.linalg.eigh(moments - np.outer(moments[-1], moments[-1]))[1][:, -1]
        halfspace[-1] -= halfspace @ moments[-1]
        return [replace(self, halfspaces=np.vstack([self.halfspaces, side * halfspace])) for side in (1, -1)]


def _symmetric(triangle: np.ndarray) -> np.ndarray:
    order = int(np.sqrt(2 * len(triangle)))
    matrix, (column, row) = np.zeros((order, order)), np.tril_indices(order)
    matrix[row, column] = matrix[column, row] = triangle
    return matrix


def _products(left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
    """Column j is the upper triangle of the quadratic form (leftⱼ·ζ)(rightⱼ·ζ)."""
    column, row = np.tril_indices(left.shape[1])
    a, b = sparse.csr_array(left.T), sparse.csr_array(right.T)
    return sparse.csr_array((a[row].multiply(b[column]) + a[column].multiply(b[row])) / 2)


def inner_approximation(region: HindsightRegion, axes: np.ndarray) -> InnerApproximation | None:
    """None if the region has cones other than second-order ones, or is too large. Integers are relaxed."""
    program, count = region.program, len(axes)
    if program.features - {"quadratic", "integer", "second_order"} or len(program.cost) > 8 * MOST_ORDER:
        return None
    equations, inequalities = _linear_rows(program)
    basis = _solutions(equations)
    order = count + basis.shape[1]
    halfspaces = inequalities @ basis
    sizes = np.abs(halfspaces[:, :-1]).max(axis=1, initial=0.0)
    halfspaces = halfspaces[sizes > tolerances.EPSILON] / sizes[sizes > tolerances.EPSILON, None]
    halfspaces = halfspaces[np.sort(np.unique(halfspaces.round(11) + 0.0, axis=0, return_index=True)[1])]
    halfspaces[np.abs(halfspaces) < tolerances.ROUNDING] = 0.0
    if order > MOST_ORDER or len(halfspaces) > _MOST_INEQUALITIES:
        return None
    gain, columns = np.zeros((order, order)), basis[:-1]
    gain[:count, count:] = axes @ (region.exposure.as_matrix(len(columns)) @ columns) / region.scale
    gain[-1, count:] = -np.append(program.cost, program.offset) @ basis
    if program.quadratic is not None:
        gain[count:, count:] -= columns.T @ (program.quadratic @ columns) / 2
    rows = np.pad(np.column_stack([program.matrix.toarray(), program.constant]) @ basis, ((0, 0), (count, 0)))
    cones = tuple(rows[part] for _, part in program.curved_cones())
    is_exact = region.is_exact and len(halfspaces) <= 1 and not (cones or program.integer.any())
    return InnerApproximation(
        axes, (gain + gain.T) / 2, np.pad(halfspaces, ((0, 0), (count, 0))), cones, region.scale, is_exact
    )


def _linear_rows(program: ConeProgram) -> tuple[np.ndarray, np.ndarray]:
    """The rows r with r·(v, 1) = 0, and those with r·(v, 1) ≥ 0, the bounds among them."""
    rows, identity = np.column_stack([program.matrix.toarray(), program.constant]), np.eye(len(program.cost))
    above, below = np.column_stack([identity, -program.lower]), np.column_stack([-identity, program.upper])
    fixed = program.lower == program.upper
    inequalities = np.vstack([rows[program.rows("nonnegative")], above[~fixed], below[~fixed]])
    return np.vstack([rows[program.rows("zero")], above[fixed]]), inequalities[
        np.isfinite(inequalities[:, -1])
    ]


def _solutions(equations: np.ndarray) -> np.ndarray:
    """B with (v, 1) = B·(z, 1). Each z is one of the columns, not a rotation of them, which keeps B sparse."""
    q, r, pivots = linalg.qr(equations[:, :-1], mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(r)) > _RANK * abs(r[0, 0])).sum())
    free = np.append(pivots[rank:], len(pivots))
    basis = np.eye(len(pivots) + 1)[:, free]
    basis[pivots[:rank]] = -linalg.solve_triangular(r[:rank, :rank], q[:, :rank].T @ equations[:, free])
    return np.where(np.abs(basis) < tolerances.ROUNDING, 0.0, basis)
