"""The restricted program that is left when most columns are fixed, and the way back for its duals.

Fixed columns move into the constants. Rows that are redundant within the bounds, and cone entries that are
identically zero, are dropped. A dense second-order cone is compressed by a QR factorisation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.entries import Entries, PlainProgram
from rpdsl.backends.presolve.bound_propagation import ROW_SLACK, Box, Inequalities
from rpdsl.backends.program import Cone, ConeKind, ConeProgram

_SMALL_CONE = 8  # a cone of at most so many rows is never compressed
_DENSE_ROW, _DENSE_SHARE = 3, 0.2  # a dense cone has more coefficients a row, and a larger share nonzero


@dataclass(frozen=True, eq=False)
class Restriction:
    """A program on the free `columns`: first the `kept` rows of the full one, then its dense cones.

    A dense cone ‖Ax + b‖ ≤ t is compressed to ‖R(x, 1)‖ ≤ t, where [A b] = basis·R.
    """

    program: PlainProgram
    columns: np.ndarray
    kept: np.ndarray
    bases: list[tuple[slice, np.ndarray]]

    def point(self, values: np.ndarray, box: Box) -> np.ndarray:
        """All the columns, from the values of the free ones and the box that fixed the others."""
        x = box.lower + 0.0
        x[self.columns] = values
        return x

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
    """Restricts one program to box after box. Only the linear `rows` are tested for redundancy."""

    def __init__(self, program: ConeProgram, rows: Inequalities) -> None:
        self._program, self._rows = program, rows
        self._dense: list[tuple[slice, np.ndarray, np.ndarray]] = []
        self._sparse = np.ones(len(program.constant), dtype=bool)
        self._tail = np.zeros(len(program.constant), dtype=bool)
        for kind, cone in program.curved_cones():
            if kind != "second_order":
                continue
            self._tail[cone.start + 1 : cone.stop] = True
            if cone.stop - cone.start > _SMALL_CONE:
                block = program.matrix[cone]
                used = np.unique(block.indices)
                if block.nnz > block.shape[0] * max(_DENSE_ROW, _DENSE_SHARE * len(used)):
                    self._dense.append((cone, used, block[:, used].toarray()))
                    self._sparse[cone] = False
        entries = Entries.of(program.matrix)
        self._entries = entries.where(self._sparse[entries.row])
        self._quadratic = Entries.of(program.quadratic)
        self._quadratic_starts = np.searchsorted(self._quadratic.row, np.arange(len(program.cost) + 1))
        # Neighbouring linear cones of one kind count as one.
        self._kinds: list[ConeKind] = []
        numbers = []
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
        needed[self._rows.origin[self._rows.smallest(box) < -ROW_SLACK]] = True
        vanished = (abs(constant) < tolerances.ROUNDING) & (np.bincount(row, live, count) == 0)
        is_empty_cone = np.bincount(self._cone_of_row, ~vanished, len(self._kinds)) == 0
        needed &= ~((self._tail & vanished) | is_empty_cone[self._cone_of_row])
        kept = np.flatnonzero(needed)
        live &= needed[row]
        sizes = np.bincount(self._cone_of_row[kept], minlength=len(self._kinds)).tolist()
        entries = [Entries((needed.cumsum() - 1)[row[live]], position[column[live]], value[live])]
        constants, bases, height = [constant[kept]], [], len(kept)
        cones = [
            Cone("nonnegative" if kind == "second_order" and size == 1 else kind, size)
            for kind, size in zip(self._kinds, sizes, strict=True)
            if size
        ]
        for cone, used, block in self._dense:
            moving = free[used]
            affine = np.column_stack([block[:, moving], self._program.constant[cone] + block @ x[used]])
            basis, compressed = _compressed(affine)
            row, column = np.nonzero(compressed[:, :-1])
            entries.append(Entries(height + row, position[used[moving]][column], compressed[row, column]))
            constants.append(compressed[:, -1])
            cones.append(Cone("second_order", len(compressed)))
            bases.append((cone, basis))
            height += len(compressed)

        columns, gradient = np.flatnonzero(free), self._quadratic_times(x)
        quadratic = self._quadratic_rows(columns)
        quadratic = quadratic.where(free[quadratic.column])
        small = PlainProgram(
            cost=(self._program.cost + gradient)[columns],
            offset=self._program.offset + float((self._program.cost + 0.5 * gradient) @ x),
            quadratic=Entries(position[quadratic.row], position[quadratic.column], quadratic.value),
            matrix=Entries.joined(*entries),
            constant=np.concatenate(constants),
            cones=tuple(cones),
            lower=box.lower[columns],
            upper=box.upper[columns],
            integer=self._program.integer[columns],
        )
        return Restriction(small, columns, kept, bases)

    def _quadratic_times(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x)) if self._program.quadratic is None else self._program.quadratic @ x

    def _quadratic_rows(self, chosen: np.ndarray) -> Entries:
        """These rows of the quadratic, found without a pass over the others."""
        starts, ends = self._quadratic_starts[chosen], self._quadratic_starts[chosen + 1]
        lengths = ends - starts
        return self._quadratic.where((ends - lengths.cumsum()).repeat(lengths) + np.arange(lengths.sum()))


def _compressed(affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cone's rows as basis·compressed: the same head, and a triangular tail of the same length."""
    involved = np.flatnonzero(affine[1:].any(axis=0))
    involved = involved if len(involved) else np.array([0])
    orthogonal, triangle = np.linalg.qr(affine[1:, involved])
    basis = np.zeros((len(affine), 1 + len(triangle)))
    basis[0, 0], basis[1:, 1:] = 1.0, orthogonal
    compressed = np.zeros((1 + len(triangle), affine.shape[1]))
    compressed[0], compressed[1:, involved] = affine[0], triangle
    return basis, compressed
