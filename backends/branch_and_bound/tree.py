"""The nodes of the search, and how one is evaluated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.branch_and_bound.incumbent import Incumbent
from rpdsl.backends.branch_and_bound.relaxation import NOTHING, Relaxation, Relaxed
from rpdsl.backends.branch_and_bound.rounding_scores import Leaning
from rpdsl.backends.presolve.bound_propagation import Box

WHOLE = 1e-5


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
    leaning: np.ndarray | None = None

    @property
    def fractional(self) -> np.ndarray:
        """The positions of the integers that are not whole."""
        return (
            NOTHING if self.values is None else np.flatnonzero(abs(self.values - self.values.round()) > WHOLE)
        )

    def within(
        self, positions: np.ndarray | int, lower: np.ndarray | float, upper: np.ndarray | float
    ) -> Node:
        """With new bounds at these positions."""
        node = self._replace(lower=self.lower.copy(), upper=self.upper.copy())
        node.lower[positions], node.upper[positions] = lower, upper
        return node


class Tree:
    """Evaluates nodes on a relaxation, and offers the whole points that turn up to the incumbent."""

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self.relaxation, self.incumbent, self.clock = relaxation, incumbent, relaxation.clock
        program, box = relaxation.program, relaxation.box
        self.columns = np.flatnonzero(program.integer)
        self.binary = (box.upper - box.lower)[self.columns] <= 1
        self.evaluated = 0
        self._costless = program.integer & (box.upper - box.lower <= 1) & (program.cost == 0)
        self._costless[program.matrix[np.flatnonzero(~program.rows("nonnegative"))].indices] = False
        self._leaning = Leaning(
            relaxation.rows, program.integer, program.integer & (box.upper - box.lower <= 1)
        )
        if program.quadratic is not None:
            self._costless[program.quadratic.indices] = False

    def is_closed(self, node: Node) -> bool:
        return node.bound >= self.incumbent.cutoff

    def evaluate(self, node: Node) -> Node:
        """Solve a node made by narrowing its parent. If the solver fails, it keeps the parent's bound."""
        self.evaluated += 1
        box = self.relaxation.tightened(node.lower, node.upper)
        if box is None:
            return Node(node.lower, node.upper, np.inf, np.inf)
        return self.read(self.relaxation.solve(box, node.idle, self.incumbent.cutoff), box, node.bound)

    def read(self, relaxed: Relaxed, box: Box, inherited: float = -np.inf) -> Node:
        """The node for a solved box, less the values that the reduced costs rule out."""
        lower, upper, bound = box.lower[self.columns], box.upper[self.columns], max(inherited, relaxed.bound)
        if relaxed.x is None or relaxed.reduced_cost is None or bound >= self.incumbent.cutoff:
            return Node(lower, upper, bound, bound)
        if (room := self.incumbent.objective - relaxed.bound) < np.inf:
            slope = relaxed.reduced_cost[self.columns]
            steps = np.floor(room / np.maximum(abs(slope), 1e-12))
            lower, upper = (
                np.where(slope < -1e-6, np.maximum(lower, upper - steps), lower),
                np.where(slope > 1e-6, np.minimum(upper, lower + steps), upper),
            )
        x = self._lowered(relaxed.x)
        for cones in self.relaxation.small_cones[:1]:
            x[cones.binary] = np.maximum(x[cones.binary], cones.fractions(x))
        values = x[self.columns].clip(lower, upper)
        node = Node(
            lower, upper, bound, relaxed.value, values, relaxed.idle, self._leaning.at(x)[self.columns]
        )
        if not len(node.fractional):
            self.incumbent.offer(values.round())
        return node

    def _lowered(self, x: np.ndarray) -> np.ndarray:
        """Each binary that costs nothing, as low as its rows allow: an interior method leaves it in mid-air."""
        rows, perspective = self.relaxation.rows, self.relaxation.perspective
        fall = np.where(self._costless, x, 0.0)
        fall[perspective.binary[abs(x[perspective.column]) > 1e-6]] = 0.0
        holding = np.flatnonzero((fall[rows.column] > WHOLE) & (rows.value > 0))
        if len(holding):
            slack = (rows.constant + rows.total(rows.value * x[rows.column])).clip(0)
            np.minimum.at(fall, rows.column[holding], slack[rows.row[holding]] / rows.value[holding])
        return x - fall
