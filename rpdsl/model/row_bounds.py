"""Bounds on linear functions of the weights and the cash. They give the big-M of a comparison."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
from scipy import sparse

from rpdsl.model.implied import inequalities
from rpdsl.semantics.curvature import least_product
from rpdsl.semantics.problem import Problem

_WIDER = 1e-3  # keeps a big-M away from the constraint it comes from, which then takes all the dual


def row_keys(matrix: sparse.csr_array) -> list[Hashable]:
    """Equal for rows that are equal."""
    matrix = sparse.csr_array(matrix).sorted_indices()
    matrix.eliminate_zeros()
    rows = map(slice, matrix.indptr[:-1].tolist(), matrix.indptr[1:].tolist())
    return [(tuple(matrix.indices[row].tolist()), matrix.data[row].tobytes()) for row in rows]


class RowBounds:
    """From the bounds on each weight, from the budget, and from any constraint on the very same sum."""

    def __init__(self, problem: Problem, lower: np.ndarray, upper: np.ndarray) -> None:
        self._problem, cash = problem, problem.account.cash
        self._lower, self._upper = np.append(lower, cash[0]), np.append(upper, cash[1])

    @cached_property
    def _limits(self) -> dict[Hashable, float]:
        limits: dict[Hashable, float] = {}
        for matrix, limit in inequalities(self._problem):
            for key, most in zip(row_keys(matrix), limit.tolist(), strict=True):
                limits[key] = min(most, limits.get(key, np.inf))
        return limits

    def largest(self, matrix: sparse.csr_array) -> np.ndarray:
        """The most that each row can be. The columns are the weights, and then the cash."""
        most = self._within_box(matrix)
        if (sums := np.flatnonzero(np.diff(matrix.indptr) > 1)).size:
            # Since Σ weight + cash ≤ 1, a·x ≤ λ + (a − λ)·x for any λ ≥ 0.
            rows = matrix[sums].toarray()
            multiplier = rows.max(axis=1).clip(0)
            budget = multiplier + self._within_box(sparse.csr_array(rows - multiplier[:, None]))
            stated = np.array([self._limits.get(key, np.inf) for key in row_keys(matrix[sums])])
            most[sums] = np.minimum.reduce([most[sums], budget, stated + _WIDER * np.abs(stated)])
        return most

    def _within_box(self, matrix: sparse.csr_array) -> np.ndarray:
        return -least_product(-matrix, self._lower, self._upper).astype(float)
