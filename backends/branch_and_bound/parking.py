"""Leaving idle columns out of a relaxation, and finding from the duals what that costs.

A switch that is parked is held at zero, which fixes the columns behind it through a chain of rows. Walking
the chain backwards gives those rows the multipliers that move all the gain from these columns onto the
switch, whose reduced cost then says whether it should come back.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities


@dataclass(frozen=True, eq=False)
class Parking:
    """The box with parked columns fixed, and for each step of the chain the coefficients that fixed them."""

    rows: Inequalities
    box: Box
    steps: list[np.ndarray]

    @classmethod
    def of(cls, rows: Inequalities, box: Box, parked: np.ndarray) -> Parking:
        """Hold the columns `parked` at zero. Bounds are never narrowed short of fixing a column."""
        steps: list[np.ndarray] = []
        if not len(parked):
            return cls(rows, box, steps)
        box = Box(box.lower.copy(), box.upper.copy())
        box.upper[parked] = 0.0
        while True:
            free = (box.lower < box.upper)[rows.column]
            room = rows.largest(box)
            forcing = abs(room) <= tolerances.EPSILON
            alone = rows.equation & (rows.total(free) == 1) & (room > tolerances.EPSILON) & (room < np.inf)
            entries = np.flatnonzero(free & (forcing | alone)[rows.row])
            columns, values = rows.column[entries], rows.value[entries]
            extreme = np.where(values > 0, box.upper[columns], box.lower[columns])
            at = extreme - np.where(forcing, 0.0, room)[rows.row[entries]] / values
            within = np.flatnonzero((box.lower[columns] <= at) & (at <= box.upper[columns]))
            if not len(within):
                return cls(rows, box, steps)
            first = within[np.unique(columns[within], return_index=True)[1]]
            box.lower[columns[first]] = box.upper[columns[first]] = at[first]
            steps.append(entries[first])

    def pass_back(self, reduced_cost: np.ndarray, x: np.ndarray) -> float:
        """Give the chain's rows multipliers, updating `reduced_cost`; returns their sum with the slacks at x."""
        rows = self.rows
        total = np.zeros(len(rows.origin))
        for entries in reversed(self.steps):
            fixing = rows.row[entries]
            multipliers = np.zeros(len(rows.origin))
            multipliers[fixing[rows.equation[fixing]]] = -np.inf
            np.maximum.at(multipliers, fixing, reduced_cost[rows.column[entries]] / rows.value[entries])
            reduced_cost -= np.bincount(rows.column, rows.value * multipliers[rows.row], len(x))
            total += multipliers
        return float(total @ (rows.constant + rows.total(rows.value * x[rows.column]))) if self.steps else 0.0
