"""The best whole point so far."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.bounds import objective_step, step_gap
from rpdsl.backends.branch_and_bound.relaxation import Relaxation
from rpdsl.backends.clarabel_adapter import ROW_TOLERANCE, solve_continuous
from rpdsl.backends.interface import Options

NOISE = 3e-8
"""No gap finer than this, in an objective of order one, can be proven."""


class Incumbent:
    """A node whose bound reaches `cutoff` cannot beat `objective` by more than the gap allows."""

    def __init__(self, plain: Relaxation, options: Options) -> None:
        self.plain, self._options = plain, options
        self.x: np.ndarray | None = None
        self.objective = self.cutoff = np.inf
        self._step = objective_step(plain.program)
        self._tried: dict[bytes, float] = {}

    def offer(self, values: np.ndarray) -> float:
        """The best objective with the integers fixed at `values`: ∞ if infeasible, −∞ if the solver fails."""
        values = values + 0.0  # no negative zeros
        key = values.tobytes()
        if key not in self._tried:
            self._tried[key] = self._complete(values)
        return self._tried[key]

    def _complete(self, values: np.ndarray) -> float:
        program, box = self.plain.program, self.plain.tightened(values, values)
        if box is None:
            return np.inf
        small = self.plain.restrictor.restrict(box)
        solution = solve_continuous(small.program.program(), self.plain.clock)
        if solution.status != "optimal":
            return np.inf if solution.status == "infeasible" else -np.inf
        x = box.lower + 0.0
        x[small.columns] = solution.x
        if program.violation(x) > 2 * ROW_TOLERANCE * max(1.0, abs(x).max() / 1e3):
            return -np.inf
        objective = program.objective(x)
        if objective < self.objective:
            # A shade under the gap, so that it still holds when the caller recomputes the objective.
            allowed = 0.98 * max(self._options.gap * abs(objective), self._options.absolute_gap)
            self.x, self.objective = x, objective
            self.cutoff = objective - max(allowed, step_gap(self._step), NOISE * max(1.0, abs(objective)))
        return objective
