"""The small program that is left when most columns are fixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.backends.branching.propagation import SLACK, Box, Inequalities
from rpdsl.backends.program import Cone, ConeProgram


class Entries(NamedTuple):
    """The coefficients of a sparse matrix, in order of row."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, eq=False)
class Restriction:
    """Rows over the free `columns`: first the `kept` rows of the program, then its dense cones.

    A dense cone ‖Ax + b‖ ≤ t is shortened to ‖R(x, 1)‖ ≤ t, where [A b] = basis·R. `x` holds the values
    of the fixed columns, and zero for the free ones.
    """

    columns: np.ndarray
    x: np.ndarray
    kept: np.ndarray
    bases: list[tuple[slice, np.ndarray]]
    entries: list[Entries]
    constants: list[np.ndarray]
    cones: list[Cone]

    def all_duals(self, duals: np.ndarray, rows: int) -> np.ndarray:
        """The duals of the program's rows, from those of these rows."""
        full = np.zeros(rows)
        start = len(self.kept)
        full[self.kept] = duals[:start]
        for cone, basis in self.bases:
            full[cone] = basis @ duals[start : start + basis.shape[1]]
            start += basis.shape[1]
        return full


class Restrictor:
    """Cuts a program down to the free columns of a box, and to the rows that can still bind there."""

    def __init__(self, program: ConeProgram, rows: Inequalities) -> None:
        self._program, self._rows = program, rows
        self._dense: list[tuple[slice, np.ndarray, np.ndarray]] = []
        self._sparse = np.ones(len(program.constant), dtype=bool)
        self._tail = np.zeros(len(program.constant), dtype=bool)
        for kind, cone in program.curved_cones():
            if kind != "second_order":
                continue
            self._tail[cone.start + 1 : cone.stop] = True
            if cone.stop - cone.start > 8:
                block = program.matrix[cone]
                used = np.unique(block.indices)
                if block.nnz > max(3 * block.shape[0], 0.2 * block.shape[0] * len(used)):
                    self._dense.append((cone, used, block[:, used].toarray()))
                    self._sparse[cone] = False
        entries = program.matrix.tocoo()
        chosen = self._sparse[entries.row]
        self._entries = Entries(
            entries.row[chosen].astype(np.intp), entries.col[chosen].astype(np.intp), entries.data[chosen]
        )
        # Neighbouring linear cones of one kind count as one.
        self._kinds, numbers = [], []
        for kind, _ in program.cones:
            if self._kinds[-1:] != [kind] or kind not in ("zero", "nonnegative"):
                self._kinds.append(kind)
            numbers.append(len(self._kinds) - 1)
        sizes = np.array([cone.size for cone in program.cones], dtype=int)
        self._cone_of_row = np.repeat(np.array(numbers, dtype=np.intp), sizes)

    def restrict(self, box: Box) -> Restriction:
        free = box.lower < box.upper
        x = np.where(free, 0.0, box.lower)
        position = np.cumsum(free) - 1
        row, column, value = self._entries
        count = len(self._program.constant)
        constant = self._program.constant + np.bincount(row, value * x[column], count)
        live = free[column]

        needed = self._sparse.copy()
        needed[self._rows.origin] = False
        needed[self._rows.origin[self._rows.smallest(box) < -10 * SLACK]] = True
        needed &= ~(self._tail & (abs(constant) < SLACK * 1e-3) & (np.bincount(row, live, count) == 0))
        kept = np.flatnonzero(needed)
        live &= needed[row]
        sizes = np.bincount(self._cone_of_row[kept], minlength=len(self._kinds)).tolist()
        small = Restriction(
            columns=np.flatnonzero(free),
            x=x,
            kept=kept,
            bases=[],
            entries=[Entries((np.cumsum(needed) - 1)[row[live]], position[column[live]], value[live])],
            constants=[constant[kept]],
            cones=[
                Cone("nonnegative" if kind == "second_order" and size == 1 else kind, size)
                for kind, size in zip(self._kinds, sizes, strict=True)
                if size
            ],
        )
        for cone, used, block in self._dense:
            moving = free[used]
            affine = np.column_stack([block[:, moving], self._program.constant[cone] + block @ x[used]])
            basis, shortened = _shorten(affine)
            row, column = np.nonzero(shortened[:, :-1])
            small.entries.append(Entries(row, position[used[moving]][column], shortened[row, column]))
            small.constants.append(shortened[:, -1])
            small.cones.append(Cone("second_order", len(shortened)))
            small.bases.append((cone, basis))
        return small


def _shorten(affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cone's rows as basis·shortened: the same head, and a triangular tail of the same length."""
    involved = np.flatnonzero(affine[1:].any(axis=0))
    involved = involved if len(involved) else np.array([0])
    orthogonal, triangle = np.linalg.qr(affine[1:, involved])
    basis = np.zeros((len(affine), 1 + len(triangle)))
    basis[0, 0], basis[1:, 1:] = 1.0, orthogonal
    shortened = np.zeros((1 + len(triangle), affine.shape[1]))
    shortened[0], shortened[1:, involved] = affine[0], triangle
    return basis, shortened


def stack(entries: list[Entries], heights: list[int], columns: int) -> sparse.csr_array:
    """One matrix from blocks of rows."""
    counts = [
        np.bincount(block.row, minlength=height) for block, height in zip(entries, heights, strict=True)
    ]
    return sparse.csr_array(
        (
            np.concatenate([block.value for block in entries]),
            np.concatenate([block.column for block in entries]),
            np.cumsum(np.concatenate([[0], *counts])),
        ),
        shape=(sum(heights), columns),
    )
