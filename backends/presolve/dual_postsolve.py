"""The columns that are fixed by fixing others at zero, and duals for the rows that fix them.

With an indicator z held at zero, a row such as x ≤ U·z is a forcing row: its maximum activity is zero, which
fixes all its columns. An equation with one free column fixes that column too. The restricted program has none
of these rows, so the solver gives them no duals. Dual postsolve (Andersen and Andersen, 1995) takes them in
reverse order, and gives each the multiplier that makes its columns dual feasible. What those columns could
gain then shows in the reduced cost of z, which column pricing reads.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities


@dataclass(frozen=True, eq=False)
class ImpliedFixings:
    """The box with all these columns fixed. Each of the `steps` lists the coefficients that fixed some, in order."""

    rows: Inequalities
    box: Box
    steps: list[np.ndarray]

    @classmethod
    def of(cls, rows: Inequalities, box: Box, excluded: np.ndarray) -> ImpliedFixings:
        """Hold the columns `excluded` at zero. Bounds are never narrowed short of fixing a column."""
        steps: list[np.ndarray] = []
        if not len(excluded):
            return cls(rows, box, steps)
        box = Box(box.lower.copy(), box.upper.copy())
        box.upper[excluded] = 0.0
        while True:
            free = (box.lower < box.upper)[rows.column]
            activity = rows.largest(box)
            forcing = abs(activity) <= tolerances.EPSILON
            singleton = (
                rows.equation
                & (rows.total(free) == 1)
                & (activity > tolerances.EPSILON)
                & (activity < np.inf)
            )
            entries = np.flatnonzero(free & (forcing | singleton)[rows.row])
            columns, values = rows.column[entries], rows.value[entries]
            extreme = np.where(values > 0, box.upper[columns], box.lower[columns])
            at = extreme - np.where(forcing, 0.0, activity)[rows.row[entries]] / values
            within = np.flatnonzero((box.lower[columns] <= at) & (at <= box.upper[columns]))
            if not len(within):
                return cls(rows, box, steps)
            first = within[np.unique(columns[within], return_index=True)[1]]
            box.lower[columns[first]] = box.upper[columns[first]] = at[first]
            steps.append(entries[first])

    def postsolve(self, reduced_cost: np.ndarray, x: np.ndarray) -> float:
        """Give the rows their multipliers y and update `reduced_cost` in place. Returns y·(Ax + b)."""
        rows, total = self.rows, self.multipliers(reduced_cost)
        return float(total @ (rows.constant + rows.total(rows.value * x[rows.column]))) if self.steps else 0.0

    def multipliers(self, reduced_cost: np.ndarray) -> np.ndarray:
        """One for each inequality. It updates `reduced_cost` in place."""
        rows = self.rows
        total = np.zeros(len(rows.origin))
        for entries in reversed(self.steps):
            fixing = rows.row[entries]
            multipliers = np.zeros(len(rows.origin))
            multipliers[fixing[rows.equation[fixing]]] = -np.inf
            np.maximum.at(multipliers, fixing, reduced_cost[rows.column[entries]] / rows.value[entries])
            reduced_cost -= np.bincount(rows.column, rows.value * multipliers[rows.row], len(reduced_cost))
            total += multipliers
        return total
