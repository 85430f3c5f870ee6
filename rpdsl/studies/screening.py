"""Solves a continuous program on the assets likely to be held, and proves from the duals that no other should be."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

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
            solution, backend = super().solve(_on_columns(program, np.flatnonzero(kept)))
            if solution.status != "optimal" or solution.x is None or solution.duals is None:
                break
            x = np.zeros(len(kept))
            x[kept] = solution.x
            reduced = program.cost - solution.duals @ program.matrix
            reduced = (reduced if program.quadratic is None else reduced + program.quadratic @ x)[left_out]
            if not (gaining := int((reduced < -_NO_GAIN).sum())):
                return replace(solution, x=x, bound=solution.bound + min(reduced.min(), 0.0)), backend
            left_out = left_out[np.argsort(reduced, kind="stable")[gaining + _NEXT_IN_LINE :]]
        return super().solve(program, start, absolute_gap)


def _on_columns(program: ConeProgram, columns: np.ndarray) -> ConeProgram:
    return replace(
        program,
        cost=program.cost[columns],
        quadratic=None if program.quadratic is None else program.quadratic[:, columns][columns],
        matrix=program.matrix[:, columns],
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
    )
