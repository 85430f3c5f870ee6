"""Which way each binary leans, judged by the continuous columns that it switches.

A binary's own relaxed value says little: under a large big-M it is near zero though its column is in use, and
where it costs nothing an interior method leaves it in mid-air.
"""

from __future__ import annotations

import numpy as np

from rpdsl.backends.presolve.bound_propagation import Inequalities

SHORT_ROW = 5
"""A row with at most so many coefficients ties a few columns together; a longer one is a total."""


class Leaning:
    """For each column, how much less the short rows are broken with it at 1 than at 0, all other binaries at 0."""

    def __init__(self, rows: Inequalities, integer: np.ndarray, binary: np.ndarray) -> None:
        self._rows, self._continuous = rows, ~integer[rows.column]
        on_binary, lengths = binary[rows.column], rows.total(np.ones(len(rows.row)))
        continuous, binaries = rows.total(self._continuous), rows.total(on_binary)
        tying = (
            ~rows.equation & (lengths <= SHORT_ROW) & (continuous > 0) & (continuous + binaries == lengths)
        )
        self._entries = np.flatnonzero(on_binary & tying[rows.row])
        forced = -np.minimum(rows.constant[rows.row] + rows.value, 0)[self._entries]
        self._least = np.bincount(rows.column[self._entries], forced, len(integer))
        exclusive = (lengths == 2) & (rows.total(on_binary & (rows.value == -1)) == 2) & (rows.constant == 1)
        self._rivals = rows.column[exclusive[rows.row]].reshape(-1, 2)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Of two binaries that exclude each other, each has its lead, less what that lacks of its least size."""
        rows, entries = self._rows, self._entries
        off = (rows.constant + rows.total(rows.value * x[rows.column] * self._continuous))[rows.row[entries]]
        relief = np.minimum(off + rows.value[entries], 0) - np.minimum(off, 0)
        leaning, opposed = np.bincount(rows.column[entries], relief, len(x)), np.zeros(len(x))
        np.maximum.at(opposed, self._rivals.ravel(), leaning[self._rivals[:, ::-1].ravel()])
        lead, contested = leaning - opposed, (leaning > 0) & (opposed > 0)
        return lead - contested * (self._least - lead.clip(0)).clip(0)
