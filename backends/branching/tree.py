"""The nodes of the search, the best point so far, and what has been proven."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.branching.propagation import Box
from rpdsl.backends.branching.relaxation import NOTHING, Relaxation
from rpdsl.backends.interface import Options
from rpdsl.backends.interior import ROW_TOLERANCE, solve_continuous

WHOLE = 1e-5
"""How near a whole number counts as whole, when deciding to try a point."""


class Node(NamedTuple):
    """Bounds on the integer columns, and their `values` in its relaxation (None if that failed).

    `bound` is proven, and `value` is the relaxation's objective. A node that holds nothing has bound ∞.
    """

    lower: np.ndarray
    upper: np.ndarray
    bound: float = -np.inf
    value: float = -np.inf
    values: np.ndarray | None = None
    idle: np.ndarray = NOTHING

    @property
    def fractional(self) -> np.ndarray:
        """The positions of the integers that are not whole."""
        assert self.values is not None
        return np.flatnonzero(abs(self.values - np.round(self.values)) > WHOLE)


class Tree:
    """Evaluates nodes, and keeps the incumbent."""

    def __init__(self, relaxation: Relaxation, box: Box, options: Options) -> None:
        self.relaxation, self.box, self.options = relaxation, box, options
        self.clock = relaxation.clock
        self.columns = np.flatnonzero(relaxation.program.integer)
        self.binary = (box.upper - box.lower)[self.columns] <= 1
        self.x: np.ndarray | None = None
        self.objective = np.inf
        self.cutoff = np.inf
        """A node with this bound cannot beat the incumbent by more than the gap allows."""
        self.evaluated = 0
        self._tried: dict[bytes, float] = {}

    def evaluate(self, parent: Node, lower: np.ndarray, upper: np.ndarray) -> Node:
        """The part of `parent` within these bounds, less what cannot beat the incumbent."""
        self.evaluated += 1
        box = self.tightened(lower, upper)
        if box is None:
            return Node(lower, upper, np.inf, np.inf)
        lower, upper = box.lower[self.columns], box.upper[self.columns]
        relaxed = self.relaxation.solve(box, parent.idle, self.cutoff)
        bound = max(parent.bound, relaxed.bound)
        if relaxed.x is None or bound >= self.cutoff:
            return Node(lower, upper, bound, bound)
        if self.x is not None and relaxed.bound > -np.inf:
            slope = relaxed.reduced_cost[self.columns]
            steps = np.floor((self.objective - relaxed.bound) / np.maximum(abs(slope), 1e-12))
            rising, falling = slope > 1e-6, slope < -1e-6
            lower, upper = (
                np.where(falling & (upper < np.inf), np.maximum(lower, upper - steps), lower),
                np.where(rising & (lower > -np.inf), np.minimum(upper, lower + steps), upper),
            )
        values = np.clip(relaxed.x[self.columns], lower, upper)
        node = Node(lower, upper, bound, relaxed.value, values, relaxed.idle)
        if not len(node.fractional):
            self.offer(np.round(values))
        return node

    def offer(self, values: np.ndarray) -> float:
        """The best objective with the integers fixed at `values`: ∞ if infeasible, −∞ if the solver fails."""
        key = (values + 0.0).tobytes()
        if key not in self._tried:
            self._tried[key] = self._complete(values + 0.0)
        return self._tried[key]

    def _complete(self, values: np.ndarray) -> float:
        box = self.tightened(values, values)
        if box is None:
            return np.inf
        program = self.relaxation.program
        solution = solve_continuous(self.relaxation.within(box).program(), self.clock)
        if solution.status != "optimal":
            return np.inf if solution.status == "infeasible" else -np.inf
        x = box.lower + 0.0
        x[box.lower < box.upper] = solution.x
        if program.violation(x) > 2 * ROW_TOLERANCE * max(1.0, abs(x).max() / 1e3):
            return -np.inf
        objective = program.objective(x)
        if objective < self.objective:
            allowed = 0.98 * max(self.options.gap * abs(objective), self.options.absolute_gap)
            self.x, self.objective = x, objective
            self.cutoff = objective - max(allowed, 3e-8 * max(1.0, abs(objective)))
        return objective

    def tightened(self, lower: np.ndarray, upper: np.ndarray) -> Box | None:
        """The bounds on all columns that follow from these on the integers; None if they cannot be met."""
        box = Box(self.box.lower.copy(), self.box.upper.copy())
        box.lower[self.columns], box.upper[self.columns] = lower, upper
        return self.relaxation.rows.tighten(box)
