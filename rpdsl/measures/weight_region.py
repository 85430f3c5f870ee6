"""The largest value of a linear function of the weights within their bounds and the budget, for big-M constants.

It is a continuous knapsack problem, which Dantzig's greedy rule solves exactly. Bound propagation, which gives the
bounds on single weights, would ignore the budget and so give larger constants.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.cones.builder import Builder
from rpdsl.errors import SpecError
from rpdsl.measures.base import Decision


def invested(builder: Builder, decision: Decision) -> tuple[float, float]:
    """The least and the most that sum(weight) can be, going by cash and cost."""
    low, high = builder.interval(1 - decision.cash - decision.cost)
    return float(low[0]), float(high[0])


@dataclass(frozen=True, eq=False)
class WeightRegion:
    """Weights that start at `lower` and rise by at most `room` each, and by `least` to `most` together."""

    lower: np.ndarray
    room: np.ndarray
    least: float
    most: float

    @staticmethod
    def of(builder: Builder, decision: Decision, needed_by: str) -> WeightRegion:
        room = decision.upper - decision.lower
        if not np.isfinite(room).all():
            raise SpecError(
                f"{needed_by} needs a limit on every weight, and there is none",
                fix="give `short_limit` and `cash` finite values, or add a constraint such as `leverage <= 2`",
            )
        least, most = np.clip(np.array(invested(builder, decision)) - decision.lower.sum(), 0, room.sum())
        return WeightRegion(decision.lower, room, least, most)

    def highest(self, matrix: np.ndarray) -> np.ndarray:
        """The largest row·weight for each row of the matrix: fill the assets in order of their coefficients."""
        total = np.clip((matrix > 0) @ self.room, self.least, self.most)
        if self.room.min() >= self.most:
            return matrix @ self.lower + total * matrix.max(axis=-1)
        order = np.argsort(-matrix, axis=-1)
        room = self.room[order]
        taken = np.clip(total[..., None] - (room.cumsum(axis=-1) - room), 0, room)
        return matrix @ self.lower + (np.take_along_axis(matrix, order, axis=-1) * taken).sum(axis=-1)
