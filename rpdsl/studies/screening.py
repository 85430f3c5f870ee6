"""Solves a continuous program on the assets likely to be held, and proves from the duals that no other should be."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from rpdsl.backends.interface import Solution
from rpdsl.backends.program import ConeProgram
from rpdsl.methods.run import Run

_FEWEST_LEFT_OUT = 20
_ROUNDS = 6
_NO_GAIN = 1e-9
_NEXT_IN_LINE = 5  # with the assets that gain, take this many of those nearest to gaining


@dataclass(frozen=True, eq=False)
class ScreenedRun(Run):
    """`unlikely` lists columns, each bounded below by zero, that are tried at zero first.

    With x and duals y for the rest, a column's reduced cost is (Qx + c − Aᵀy)ⱼ. If none is negative, x and y meet the
    whole program's optimality conditions. Otherwise those columns join, and it is solved again.
    """

    unlikely: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))

    def solve(
        self, program: ConeProgram, start: np.ndarray | None = None, absolute_gap: float = 1e-9
    ) -> tuple[Solution, str]:
        left_out = self.unlikely[program.lower[self.unlikely] == 0]
        for _ in range(0 if program.integer.any() else _ROUNDS):
            if len(left_out) < _FEWEST_LEFT_OUT:
                break
            kept = np.ones(len(program.cost), dtype=bool)
            kept[left_out] = False
            solution, backend = super().solve(_on_columns(program, kept))
            if solution.status != "optimal" or solution.x is None or solution.duals is None:
                break
            x = np.zeros(len(kept))
            x[kept] = solution.x
            reduced = program.cost - program.matrix.T @ solution.duals
            reduced = (reduced if program.quadratic is None else reduced + program.quadratic @ x)[left_out]
            if not (gaining := int((reduced < -_NO_GAIN).sum())):
                return replace(solution, x=x, bound=solution.bound + min(reduced.min(), 0.0)), backend
            left_out = left_out[np.argsort(reduced, kind="stable")[gaining + _NEXT_IN_LINE :]]
        return super().solve(program, start, absolute_gap)


def _on_columns(program: ConeProgram, kept: np.ndarray) -> ConeProgram:
    every_row = np.ones(len(program.constant), dtype=bool)
    return replace(
        program,
        cost=program.cost[kept],
        quadratic=None if program.quadratic is None else _block(program.quadratic, kept, kept),
        matrix=_block(program.matrix, every_row, kept),
        lower=program.lower[kept],
        upper=program.upper[kept],
        integer=program.integer[kept],
    )


def _block(matrix: sparse.sparray, outer: np.ndarray, inner: np.ndarray) -> sparse.sparray:
    """matrix[outer][:, inner] by masks, if it is stored by row or is symmetric. Indexing is slower."""
    taken = np.repeat(outer, np.diff(matrix.indptr)) & inner[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(taken)])[matrix.indptr][np.append(outer, True)]
    indices = (np.cumsum(inner) - 1)[matrix.indices[taken]]
    return type(matrix)((matrix.data[taken], indices, starts), shape=(outer.sum(), inner.sum()))
