"""Sparse matrices in coordinate (triplet) form, and a cone program made of them.

Branch and bound builds a program at every node, and a SciPy matrix takes longer to make than that to solve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.backends.program import Cone, ConeProgram


class Entries(NamedTuple):
    """The coefficients of a matrix. No position comes twice, and within a column the rows rise."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray | None) -> Entries:
        """Row by row; None has no entries."""
        if matrix is None:
            return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))
        matrix = matrix.tocsr()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(rows, matrix.indices.astype(np.intp), matrix.data)

    @classmethod
    def joined(cls, *parts: Entries) -> Entries:
        """All the entries of `parts`, whose rows must come one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: np.ndarray) -> Entries:
        return Entries(self.row[chosen], self.column[chosen], self.value[chosen])


class PlainProgram(NamedTuple):
    """The fields of a `ConeProgram`, with entries in place of its matrices."""

    cost: np.ndarray
    offset: float
    quadratic: Entries
    matrix: Entries
    constant: np.ndarray
    cones: tuple[Cone, ...]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    @classmethod
    def of(cls, program: ConeProgram) -> PlainProgram:
        matrices = {"quadratic": Entries.of(program.quadratic), "matrix": Entries.of(program.matrix)}
        return cls(**{name: getattr(program, name) for name in cls._fields} | matrices)

    def program(self) -> ConeProgram:
        count, (*at, values), (*quadratic_at, quadratic) = len(self.cost), self.matrix, self.quadratic
        matrices = {
            "quadratic": sparse.csc_array((quadratic, quadratic_at), shape=(count, count))
            if len(quadratic)
            else None,
            "matrix": sparse.csr_array((values, at), shape=(len(self.constant), count)),
        }
        return ConeProgram(**self._asdict() | matrices)

    def objective(self, x: np.ndarray) -> float:
        row, column, value = self.quadratic
        return float(0.5 * (value * x[row]) @ x[column] + self.cost @ x + self.offset)
