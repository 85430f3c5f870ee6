"""Solves a program whose forms started as relaxations, adding cuts until the solution breaks none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpdsl.backends.interface import Solution
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.builder import Builder, Refiner
from rpdsl.methods.run import Run

_MOST_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Refined:
    """`program` starts with the columns and rows of the one given; the solution is for `program`."""

    program: ConeProgram
    solution: Solution
    backend: str


def solve_refined(
    program: ConeProgram,
    refiners: Sequence[Refiner],
    run: Run,
    start: np.ndarray | None = None,
    absolute_gap: float = 1e-9,
) -> Refined:
    if refiners and program.integer.any():
        relaxed = solve_refined(
            replace(program, integer=np.zeros_like(program.integer)), refiners, run
        ).program
        program = replace(relaxed, integer=padded(program.integer, relaxed, False))
    last = None
    for _ in range(_MOST_ROUNDS):
        solution, backend = run.solve(
            program, None if start is None else padded(start, program, np.nan), absolute_gap
        )
        if last and solution.x is None and solution.status != "infeasible":
            return replace(last, solution=replace(last.solution, status=solution.status))
        last = Refined(program, solution, backend)
        if not refiners or solution.status != "optimal" or solution.x is None:
            return last
        builder = Builder.extending(program, cuts=True)
        if not any([refine(builder, solution.x) for refine in refiners]):  # noqa: C419 (every one must run)
            return last
        program, start = builder.finish()[0], solution.x
    assert last is not None
    return last


def padded(values: np.ndarray, program: ConeProgram, filler: float) -> np.ndarray:
    """One value for each column of the program."""
    return np.concatenate([values, np.full(len(program.cost), filler, dtype=values.dtype)])[
        : len(program.cost)
    ]
