"""What the linear rows imply about the bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpdsl.backends.program import ConeProgram

SLACK = 1e-9
"""A row may fall short by this much and still count as met."""

_ROUNDS = 12
_SMALL_COEFFICIENT = 0.02


class Box(NamedTuple):
    """Bounds on every column."""

    lower: np.ndarray
    upper: np.ndarray

    def least_change(self, slope: np.ndarray, x: np.ndarray) -> float:
        """The minimum of slope·(y − x) over y in the box. A solver's noise may slope towards an open end."""
        move = np.where(slope > 0, self.lower, self.upper) - x
        noise = np.isinf(move) & (abs(slope) <= 1e-6)
        return float(slope @ np.where(noise, -np.sign(slope) * (1 + abs(x)), move))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Linear rows, each as Σ value·x[column] + constant ≥ 0, so that an equation appears once with each sign.

    `row`, `column` and `value` have one entry a coefficient; `origin` (the row of the program), `sign`,
    `equation` and `constant` have one an inequality. Bounds are handled as one array, the limits
    (−lower, upper), in which `slot` is the limit that makes a term largest and `opposite` the other one.
    """

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    size: np.ndarray
    slot: np.ndarray
    opposite: np.ndarray
    origin: np.ndarray
    sign: np.ndarray
    equation: np.ndarray
    constant: np.ndarray
    whole: np.ndarray

    @classmethod
    def of(cls, program: ConeProgram, chosen: np.ndarray) -> Inequalities:
        """The linear rows of `program` among the mask `chosen`."""
        zero = program.rows("zero")
        forward = np.flatnonzero(chosen & (zero | program.rows("nonnegative")))
        backward = np.flatnonzero(chosen & zero)
        origin = np.concatenate([forward, backward])
        sign = np.repeat([1.0, -1.0], [len(forward), len(backward)])
        entries = program.matrix[origin].tocoo()
        row, column = entries.row.astype(np.intp), entries.col.astype(np.intp)
        value, count = entries.data * sign[row], len(program.cost)
        return cls(
            row=row,
            column=column,
            value=value,
            size=abs(value),
            slot=column + count * (value > 0),
            opposite=column + count * (value < 0),
            origin=origin,
            sign=sign,
            equation=zero[origin],
            constant=program.constant[origin] * sign,
            whole=np.tile(program.integer, 2),
        )

    def total(self, terms: np.ndarray) -> np.ndarray:
        """Sum one number a coefficient into one an inequality."""
        return np.bincount(self.row, terms, len(self.origin))

    def largest(self, box: Box) -> np.ndarray:
        """The most that each left-hand side can be."""
        return self.constant + self.total(self.size * np.concatenate([-box.lower, box.upper])[self.slot])

    def smallest(self, box: Box) -> np.ndarray:
        """The least that each left-hand side can be."""
        return self.constant - self.total(self.size * np.concatenate([-box.lower, box.upper])[self.opposite])

    def tighten(self, box: Box) -> Box | None:
        """A smaller box that holds the same feasible points, or None if there is none."""
        count = len(box.lower)
        limits = np.concatenate([-box.lower, box.upper])
        # Dividing by a small coefficient magnifies the rounding error of its row, which must not become a bound.
        safety = np.where(self.size < _SMALL_COEFFICIENT, SLACK / self.size, 0.0)
        for _ in range(_ROUNDS):
            own, current = limits[self.slot], limits[self.opposite]
            endless = np.isinf(own)
            own[endless] = 0.0
            room = self.constant + self.total(self.size * own)
            open_ended = self.total(endless)
            if ((room < -10 * SLACK) & (open_ended == 0)).any():
                return None
            implied = room[self.row] / self.size - own + safety
            # Creeping by less than a thousandth of the width is not worth a round, unless it rounds a bound.
            worthwhile = np.where(self.whole[self.slot], 1e-6, 1e-3 * np.minimum(abs(own + current), 1.0))
            better = (implied < current - worthwhile - 1e-13) & (open_ended[self.row] == endless)
            better = np.flatnonzero(better & (implied < 1e6))
            if not len(better):
                break
            slots, implied = self.opposite[better], implied[better]
            implied = np.where(self.whole[slots], np.floor(implied + 1e-6), implied)
            np.minimum.at(limits, slots, implied)
            width = limits[:count] + limits[count:]
            if width.min() < -1e-6:
                return None
            closed = np.flatnonzero(width < 1e-14)
            limits[closed] = -limits[count + closed]
        return Box(-limits[:count], limits[count:])
