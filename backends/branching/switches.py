"""Finding the binaries that turn a column on and off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.branching.propagation import Box, Inequalities


class Switches(NamedTuple):
    """Pairs of columns such that x[binary] = 0 forces x[column] = 0."""

    binary: np.ndarray
    column: np.ndarray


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
