"""Shifting and scaling columns to order one, so that a solver's tolerances mean the same for all of them.

A count of lots runs to a million with a coefficient of a millionth. A dual residual of 1e-8 on such a column
is an error of 0.01 in the bound, and the solver still reports success.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.entries import PlainProgram
from rpdsl.backends.interface import Solution
from rpdsl.backends.program import ConeProgram, rows_of

_ORDER_ONE = 16.0  # numbers within this factor of one need no scaling
_WIDE = 200  # an integer with a longer range is wide
_UNBOUNDED = 1e10  # a larger bound counts as infinite


@dataclass(frozen=True, eq=False)
class Scaling:
    """`program` is the original in y, where x = shift + columns·y, with each row multiplied by `rows`.

    The objective keeps its value, so bounds and gaps need no mapping.
    """

    original: PlainProgram
    program: PlainProgram
    shift: np.ndarray
    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, program: PlainProgram, relaxed: np.ndarray, others: bool = True) -> Scaling:
        """With the integers in the mask `relaxed` made continuous, and scaled to a range of one.

        If `others`, a column with large bounds and small coefficients is treated alike; an integer is only shifted.
        """
        lower, upper, integer = program.lower, program.upper, program.integer & ~relaxed
        large = has_large_bounds(program) & ~relaxed & others
        sizes = np.where(relaxed & (upper - lower < _UNBOUNDED), upper - lower, 1.0)
        if large.any():
            steps = step_sizes(program)
            large &= steps < 1 / _ORDER_ONE
            scaled = large & ~integer
            sizes[scaled] = np.minimum((upper - lower)[scaled], 1 / steps[scaled])
        columns = np.maximum(sizes, 1.0)
        shift = np.where(large | relaxed, np.clip(0.0, lower, upper), 0.0)
        shift[integer] = shift[integer].round()
        scaled_program, rows = _substituted(program, shift, columns)
        return cls(program, scaled_program._replace(integer=integer), shift, columns, rows)

    def scaled_point(self, x: np.ndarray | None) -> np.ndarray | None:
        return None if x is None else (x - self.shift) / self.columns

    def point(self, y: np.ndarray) -> np.ndarray:
        return self.shift + self.columns * y

    def restored(self, solution: Solution) -> Solution:
        """The solution of `program` as one of the original."""
        x, duals = solution.x, solution.duals
        return replace(
            solution,
            x=None if x is None else self.point(x).clip(self.original.lower, self.original.upper),
            duals=None if duals is None else self.rows * duals,
        )


def has_large_bounds(program: ConeProgram | PlainProgram) -> np.ndarray:
    """A mask of the columns whose bounds are finite and above order one. Only these can need scaling."""
    reach = np.maximum(abs(program.lower), abs(program.upper))
    return (reach > _ORDER_ONE) & (reach < _UNBOUNDED)


def has_wide_integers(program: ConeProgram) -> bool:
    """Whether a solver's presolve must not substitute columns.

    Putting an integer in the place of a column of order one undoes the scaling: its cost shrinks by its range,
    to where the solver takes it for zero.
    """
    return bool((program.upper - program.lower)[program.integer].max(initial=0.0) > _WIDE)


def step_sizes(program: PlainProgram) -> np.ndarray:
    """How far a unit of each column moves the rest: its largest coefficient in an equation or a cone.

    An inequality may be a mere bound on the column, so those count only for a column that is in nothing else.
    """
    row, column, value = program.matrix
    in_inequality = rows_of(program.cones, "nonnegative")[row]
    largest = np.zeros((2, len(program.cost)))
    np.maximum.at(largest, (in_inequality.astype(np.intp), column), abs(value))
    steps = np.where(largest[0] > 0, largest[0], largest[1])
    return np.where(steps > 0, steps, 1.0)


def _substituted(
    program: PlainProgram, shift: np.ndarray, columns: np.ndarray
) -> tuple[PlainProgram, np.ndarray]:
    """The program in y, and the factors that bring its linear rows back to coefficients of at most one."""
    matrix, quadratic, height = program.matrix, program.quadratic, len(program.constant)
    value = matrix.value * columns[matrix.column]
    grown = columns[matrix.column] > 1
    largest = np.ones(height)
    np.maximum.at(largest, matrix.row[grown], abs(value[grown]))
    rows = np.where(rows_of(program.cones, "zero", "nonnegative"), 1 / largest, 1.0)
    gradient = np.bincount(quadratic.row, quadratic.value * shift[quadratic.column], len(shift))
    substituted = program._replace(
        cost=(program.cost + gradient) * columns,
        offset=program.offset + float((program.cost + 0.5 * gradient) @ shift),
        quadratic=quadratic._replace(
            value=quadratic.value * columns[quadratic.row] * columns[quadratic.column]
        ),
        matrix=matrix._replace(value=value * rows[matrix.row]),
        constant=(program.constant + np.bincount(matrix.row, matrix.value * shift[matrix.column], height))
        * rows,
        lower=(program.lower - shift) / columns,
        upper=(program.upper - shift) / columns,
    )
    return substituted, rows
