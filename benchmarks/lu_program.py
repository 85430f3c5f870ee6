"""Program (33) of Lu's paper on the joint ellipsoid, solved by Clarabel: the reference for the small cone form.

    maximise ν − θt over long-only weights φ that sum to 1, with φᵀDφ ≤ t, τ ≥ 0, [[1, φᵀ], [φ, S]] ⪰ 0 and
    [[τR − 2θ·S ⊗ diag(0, F), τh + q], [(τh + q)ᵀ, τη − 2ν]] ⪰ 0

The large matrix has order (m + 1)n + 1. It is given a unit diagonal in R, and τ is divided by the squared radius;
neither changes the program.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse


class Optimum(NamedTuple):
    """The worst return − θ·variance for one row, and the weights that make it largest."""

    value: float
    weights: np.ndarray


def solve_lu_program(
    returns: np.ndarray,
    factors: np.ndarray,
    radius_squared: float,
    risk_aversion: float,
    factor_covariance: np.ndarray | None = None,
    tolerance: float = 1e-8,
) -> Optimum:
    """`returns` is p by n and `factors` p by m. `radius_squared` is (m + 1)·c̃, the right side of the set."""
    (rows, count), width = returns.shape, factors.shape[1] + 1
    design = np.column_stack([np.ones(rows), factors - factors.mean(axis=0)])
    fit = np.linalg.lstsq(design, returns, rcond=None)[0]
    residual = np.square(returns - design @ fit).sum(axis=0) / (rows - width)
    padded = np.zeros((width, width))
    padded[1:, 1:] = np.cov(factors.T) if factor_covariance is None else factor_covariance

    shape = sparse.kron(sparse.diags_array(1 / (residual * radius_squared)), design.T @ design, format="csr")
    centre = fit.T.ravel()
    offset = -shape @ centre
    order = count * width + 1
    unit = float(np.sqrt(residual.mean()))  # ν, θt and τ are solved for in this unit
    balance = sparse.diags_array(np.append(1 / np.sqrt(shape.diagonal()), 1.0) / np.sqrt(unit))
    pairs = [(i, j) for j in range(count) for i in range(j + 1)]

    # The columns are φ, the upper triangle of S, τ, ν and t.
    large = [_symmetric(order, i * width, order - 1) for i in range(count)]
    for i, j in pairs:
        block = sparse.kron(_symmetric(count, i, j), -2 * risk_aversion * padded)
        large.append(sparse.block_diag([block, [[0.0]]]))
    corner = np.array([[-offset @ centre - 1]])
    large.append(unit * sparse.block_array([[shape, offset[:, None]], [offset[None, :], corner]]))
    large += [-2 * unit * _symmetric(order, order - 1, order - 1), sparse.csr_array((order, order))]
    small = [_symmetric(count + 1, 0, i + 1) for i in range(count)]
    small += [_symmetric(count + 1, i + 1, j + 1) for i, j in pairs]
    small += [sparse.csr_array((count + 1, count + 1))] * 3

    columns = sparse.eye_array(len(large), format="csr")
    weights, tau, nu, t = columns[:count], columns[[-3]], columns[[-2]], columns[[-1]]
    matrix = sparse.vstack(
        [
            sparse.csr_array(np.ones((1, count))) @ weights,
            weights,
            tau,
            t,
            -t,
            sparse.diags_array(2 * np.sqrt(residual) / unit) @ weights,
            _triangles(small),
            _triangles([balance @ part @ balance for part in large]),
        ]
    )
    constant = np.zeros(matrix.shape[0])
    constant[[0, count + 2, count + 3, 2 * count + 4]] = -1, 1, 1, 1
    cones = [
        clarabel.ZeroConeT(1),
        clarabel.NonnegativeConeT(count + 1),
        clarabel.SecondOrderConeT(count + 2),
        clarabel.PSDTriangleConeT(count + 1),
        clarabel.PSDTriangleConeT(order),
    ]
    cost = (risk_aversion * unit * t - nu).toarray().ravel()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    flat = sparse.csc_matrix((len(cost), len(cost)))
    answer = clarabel.DefaultSolver(flat, cost, sparse.csc_matrix(-matrix), constant, cones, settings).solve()
    if "Solved" not in str(answer.status):
        raise RuntimeError(f"Clarabel ended as {answer.status}")
    return Optimum(-unit * answer.obj_val, np.array(answer.x[:count]))


def _symmetric(order: int, row: int, column: int) -> sparse.csr_array:
    """Ones at (row, column) and at its mirror image."""
    half = 0.5 if row == column else 1.0
    return sparse.csr_array(([half, half], ([row, column], [column, row])), shape=(order, order))


def _triangles(matrices: list[Any]) -> Any:
    """A column for each matrix: its upper triangle, column by column, times √2 off the diagonal."""
    columns = []
    for matrix in matrices:
        upper, order = sparse.triu(matrix, format="coo"), matrix.shape[0]
        values = upper.data * np.where(upper.row == upper.col, 1.0, np.sqrt(2))
        places = upper.col * (upper.col + 1) // 2 + upper.row
        columns.append(
            sparse.csc_array((values, (places, np.zeros_like(places))), shape=(order * (order + 1) // 2, 1))
        )
    return sparse.hstack(columns)
