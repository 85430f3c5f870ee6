"""Correcting estimated duals so that epigraph columns have no reduced cost.

A column t that only stands for |x − h|, through t ≥ x − h and t ≥ h − x, has a wide range. The Lagrangian bound loses
that range times any error in its reduced cost. Scaling the duals of its own rows removes the error.
"""

from __future__ import annotations

import numpy as np

from rpdsl.backends.semicontinuous_qp.structure import OFF, SemicontinuousQP


class Epigraphs:
    """The linear columns with no binary, and the inequalities that bound one from below by at most one other."""

    def __init__(self, problem: SemicontinuousQP) -> None:
        is_linear = (problem.quadratic.diagonal() == 0) & (problem.states & OFF == 0)
        matrix = problem.matrix[:, is_linear]
        is_own = np.isinf(problem.row_upper) & (np.count_nonzero(problem.matrix, axis=1) <= 2)
        is_own &= (np.count_nonzero(matrix, axis=1) == 1) & (matrix.sum(axis=1) > 0)
        self._rows, self._owners = np.flatnonzero(is_own), np.nonzero(matrix[is_own])[1]
        self._cost, self._own, self._others = (
            problem.cost[is_linear],
            matrix[is_own],
            matrix * ~is_own[:, None],
        )
        # With one row, the column's lower bound is the other piece, and may rightly have a reduced cost.
        self._largest = np.where(np.count_nonzero(self._own, axis=0) > 1, np.inf, 1.0)

    def correct(self, duals: np.ndarray) -> None:
        """In place. The dual of an inequality is at most zero."""
        if not len(self._rows):
            return
        own = duals[:, self._rows].clip(None, 0.0)
        wanted, given = self._cost + duals @ self._others, -own @ self._own
        factors = np.divide(wanted, given, out=np.ones_like(given), where=given > 0).clip(0.0, self._largest)
        duals[:, self._rows] = own * factors[:, self._owners]
