"""Finds the tables of scenarios in a program, as cvar, worst loss and the drawdowns give them.

A table is a long run of inequalities, gₜ·x + cₜ + excessₜ − slopeₜ·fallₜ ≥ 0, on a few dense columns x. The excess
and the fall are optional. An excess is a nonnegative column that every other row and the objective would have
smaller. The falls obey fallₜ ≥ max(fallₜ₋₁ − stepₜ, 0) and stand only in tables, so at their least they are the
distance of the summed steps from their running peak (Chekhlov, Uryasev and Zabarankin, 2005).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram

FEWEST_ROWS = 1000  # of a table; with fewer, one solve of the whole program is as fast
_ROWS_FOR_EACH_COLUMN = 4
_MOST_OTHER_COLUMNS = 2000  # they are factored as one dense matrix
_MOST_OTHER_ROWS = 5000


class Chain(NamedTuple):
    """The `rows` that define the falls, which are `columns`. Row t of `sums` adds up the first t steps."""

    rows: slice
    units: np.ndarray
    columns: np.ndarray
    sums: np.ndarray

    def falls(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least falls, and for each the number of steps before its peak."""
        path = self.sums @ point
        peak = np.maximum.accumulate(path)
        return (peak - path)[1:], np.maximum.accumulate(np.where(path == peak, np.arange(len(path)), 0))[1:]


class Table(NamedTuple):
    """`entries` has gₜ and then cₜ. Each of the program's `rows` is that times its entry in `units`."""

    rows: slice
    units: np.ndarray
    entries: np.ndarray
    excess: np.ndarray | None
    chain: Chain | None
    slopes: np.ndarray

    def slack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At `point`, which is x and then 1: each row's value without its excess, and the peak of its fall."""
        if self.chain is None:
            return self.entries @ point, np.zeros(len(self.entries), dtype=np.intp)
        falls, peaks = self.chain.falls(point)
        return self.entries @ point - self.slopes * falls, peaks

    def cuts(self, rows: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """The entries of these rows with each fall measured from that peak, which is never more than the fall."""
        if self.chain is None:
            return self.entries[rows]
        sums = self.chain.sums
        return self.entries[rows] + self.slopes[rows, None] * (sums[rows + 1] - sums[peaks])


@dataclass(frozen=True, eq=False)
class Tables:
    """`dense` are the columns x. `other_columns` are all but the excesses and falls, and `other_rows` in no table."""

    tables: list[Table]
    chains: list[Chain]
    dense: np.ndarray
    other_columns: np.ndarray
    other_rows: np.ndarray


class _Entries(NamedTuple):
    """At most one entry for each row of a run; `rows` count from its start."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


_found: WeakKeyDictionary[ConeProgram, Tables | None] = WeakKeyDictionary()


def scenario_tables(program: ConeProgram) -> Tables | None:
    """None unless the program is continuous, and small but for its tables."""
    if len(program.constant) < FEWEST_ROWS or not program.features <= {"quadratic", "second_order"}:
        return None
    if program not in _found:  # the choice of a backend asks, and then the solve
        _found[program] = _find(program)
    return _found[program]


def _find(program: ConeProgram) -> Tables | None:
    ends = np.cumsum([cone.size for cone in program.cones]).tolist()
    runs = [
        slice(end - size, end)
        for (kind, size), end in zip(program.cones, ends, strict=True)
        if kind == "nonnegative" and size >= FEWEST_ROWS
    ]
    matrix, (height, width) = program.matrix, program.matrix.shape
    is_other_row = np.ones(height, dtype=bool)
    for run in runs:
        is_other_row[run] = False
    if not runs or is_other_row.sum() > _MOST_OTHER_ROWS:
        return None
    counts = np.bincount(matrix.indices, minlength=width)
    dense = np.flatnonzero(counts > FEWEST_ROWS // 10)
    if not 1 < len(dense) <= min(run.stop - run.start for run in runs) / _ROWS_FOR_EACH_COLUMN:
        return None
    others = matrix[np.flatnonzero(is_other_row)].tocoo()
    may_shrink = (program.lower == 0) & (program.upper == np.inf) & (program.cost >= 0)
    may_shrink[others.col[(others.data > 0) | ~program.rows("nonnegative")[is_other_row][others.row]]] = False
    if program.quadratic is not None:
        may_shrink[program.quadratic.indices] = False
    is_unused = (program.cost == 0) & (np.bincount(others.col, minlength=width) == 0)

    tables: list[Table] = []
    chains: list[Chain] = []
    is_own = np.zeros(width, dtype=bool)
    for run in runs:
        entries, own, subtracted = _split(program, run, dense)
        every, taken = np.arange(len(entries)), is_own.sum()
        is_own[own.columns] = True
        if len(own.rows) and not (
            np.array_equal(own.rows, every)
            and may_shrink[own.columns].all()
            and is_own.sum() == taken + len(every)
        ):
            return None
        units = own.values if len(own.rows) else np.ones(len(every))
        entries /= units[:, None]
        slopes = -subtracted.values / units[subtracted.rows]
        if np.array_equal(subtracted.rows, every[1:]) and np.array_equal(
            subtracted.columns, own.columns[:-1]
        ):
            if not (is_unused[own.columns].all() and (abs(slopes - 1) <= tolerances.ROUNDING).all()):
                return None
            sums = np.zeros((len(every) + 1, entries.shape[1]))
            np.cumsum(entries, axis=0, out=sums[1:])
            chains.append(Chain(run, units, own.columns, sums))
            continue
        chain = next((each for each in chains if np.array_equal(each.columns, subtracted.columns)), None)
        if len(subtracted.rows) and (chain is None or not np.array_equal(subtracted.rows, every)):
            return None
        tables.append(Table(run, units, entries, own.columns if len(own.rows) else None, chain, slopes))
    if not tables or (~is_own).sum() > _MOST_OTHER_COLUMNS:
        return None
    return Tables(tables, chains, dense, np.flatnonzero(~is_own), np.flatnonzero(is_other_row))


def _split(program: ConeProgram, run: slice, dense: np.ndarray) -> tuple[np.ndarray, _Entries, _Entries]:
    """The run's entries in the dense columns, with its constants; and its other entries, positive and negative."""
    matrix, count = program.matrix, len(dense)
    starts = matrix.indptr[run.start : run.stop + 1]
    columns, values = matrix.indices[starts[0] : starts[-1]], matrix.data[starts[0] : starts[-1]]
    place = np.full(matrix.shape[1], count, dtype=columns.dtype)
    place[dense] = np.arange(count)
    places, starts = place.take(columns), starts - starts[0]
    apart = np.flatnonzero(places == count)
    entries = sparse.csr_array((values, places, starts), (len(starts) - 1, count + 1)).toarray()
    entries[:, count] = program.constant[run]
    own, subtracted = (
        _Entries(starts.searchsorted(at, side="right") - 1, columns[at], values[at])
        for at in (apart[values[apart] > 0], apart[values[apart] < 0])
    )
    return entries, own, subtracted
