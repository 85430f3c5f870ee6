"""Finding the binaries that turn a column on and off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.presolve.bound_propagation import Box, Inequalities


class Switches(NamedTuple):
    """Pairs of columns such that x[binary] = 0 forces x[column] = 0."""

    binary: np.ndarray
    column: np.ndarray

    def one_each(self, chosen: np.ndarray) -> Switches:
        """Of the masked pairs, the first for each column."""
        column, first = np.unique(self.column[chosen], return_index=True)
        return Switches(self.binary[chosen][first], column)


def find_switches(rows: Inequalities, box: Box, integer: np.ndarray) -> Switches:
    """Read them from rows x ≤ U·z and x ≥ L·z; a bound of zero on x can stand for either."""
    binary = integer & (box.lower == 0) & (box.upper == 1)
    short = (rows.total(np.ones(len(rows.row))) == 2) & (rows.constant == 0)
    pairs = np.flatnonzero(short[rows.row]).reshape(-1, 2)
    capped, floored = set(), set()
    for first, second in np.concatenate([pairs, pairs[:, ::-1]]):
        switch, column = rows.column[first], rows.column[second]
        if binary[switch] and not binary[column]:
            if rows.value[second] < 0 or box.upper[column] <= 0:
                capped.add((switch, column))
            if rows.value[second] > 0 or box.lower[column] >= 0:
                floored.add((switch, column))
    return Switches(*np.array(sorted(capped & floored), dtype=np.intp).reshape(-1, 2).T)


class Count(NamedTuple):
    """At most `most` of these switches are on, one for each column."""

    binary: np.ndarray
    column: np.ndarray
    most: float


def find_count(rows: Inequalities, box: Box, switches: Switches) -> Count | None:
    """The longest row Σ z ≤ k over switches, if there is one that limits anything."""
    lengths = rows.total(np.isin(rows.column, switches.binary) & (rows.value < 0))
    counting = (lengths > 2) & (rows.total((rows.value > 0) | (box.lower[rows.column] < 0)) == 0)
    if not counting.any():
        return None
    row = np.argmax(lengths * counting)
    entries = (rows.row == row) & np.isin(rows.column, switches.binary)
    most = np.floor(rows.constant[row] / rows.size[entries].min() + 1e-6)
    counted = switches.one_each(np.isin(switches.binary, rows.column[entries]))
    first = np.unique(counted.binary, return_index=True)[1]
    return Count(counted.binary[first], counted.column[first], most) if 0 < most < len(first) else None
