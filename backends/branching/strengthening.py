"""Choosing the diagonal of the perspective form that gives the best bound."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.perspective import Perspective, largest_diagonal
from rpdsl.backends.branching.propagation import Box
from rpdsl.backends.branching.relaxation import NOTHING, Relaxation
from rpdsl.backends.branching.switches import Switches

ROUNDS = 4
FLOOR = 0.02


def strengthen(relaxation: Relaxation, box: Box, switches: Switches) -> np.ndarray:
    """Give `relaxation` its perspective terms, if it can have any. Returns the switches idle at the root."""
    quadratic = relaxation.program.quadratic
    if quadratic is None:
        return NOTHING
    curved = np.flatnonzero((quadratic.diagonal() > 0) & (box.lower < box.upper))
    column, first = np.unique(switches.column, return_index=True)
    usable = np.isin(column, curved)
    binary, column = switches.binary[first][usable], column[usable]
    relaxed = relaxation.solve(box)
    if not len(column) or relaxed.x is None:
        return relaxed.idle
    matrix, chosen = quadratic[curved][:, curved].toarray(), np.searchsorted(curved, column)
    w = relaxed.x[column]
    typical = max(abs(w).max() / 2, 1e-6)
    weights = abs(w) / max(abs(w).sum(), 1e-12)
    diagonal = np.zeros(len(column))
    for step in range(ROUNDS):
        target = largest_diagonal(matrix, chosen, weights + FLOOR * weights.max() + 1e-12, relaxation.clock)
        if not target.all():
            break
        diagonal = target
        relaxation.perspective = Perspective(binary, column, diagonal, typical)
        relaxed = relaxation.solve(box, relaxed.idle)
        if relaxed.x is None:
            break
        w, z = relaxed.x[column], relaxed.x[binary]
        slope = w**2 * (1 / np.clip(z, 1e-6, 1.0) - 1)
        weights += (slope / max(slope.sum(), 1e-12) - weights) / (step + 2)
    return relaxed.idle
