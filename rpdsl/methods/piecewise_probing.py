"""Probing (Savelsbergh, 1994): a binary is fixed if its other value cannot beat the best point so far."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rpdsl.backends.branch_and_bound.relaxation import Relaxation
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options
from rpdsl.backends.program import ConeProgram
from rpdsl.backends.threads import one_blas_thread
from rpdsl.methods.run import Run


def open_binaries(program: ConeProgram) -> np.ndarray:
    return np.flatnonzero(program.integer & (program.upper - program.lower == 1))


def probed(program: ConeProgram, envelope: ConeProgram, best: np.ndarray, run: Run) -> ConeProgram:
    """`program` within bounds that keep `best` and every better point. `envelope` has the same first columns."""
    clock = Clock.start(Options(time_limit=run.seconds_left(True), stop=run.stop))
    if (relaxation := Relaxation.of(envelope, clock)) is None:
        return program
    box, cutoff, integer = relaxation.box, program.objective(best), envelope.integer
    with one_blas_thread:
        for column in open_binaries(program):
            if clock.expired or box.lower[column] == box.upper[column]:
                continue
            sides, kept = [], round(best[column])
            for value in (kept, program.lower[column] + program.upper[column] - kept):
                lower, upper = box.lower.copy(), box.upper.copy()
                lower[column] = upper[column] = value
                sides.append(relaxation.tightened(lower[integer], upper[integer]))
            same, other = sides
            if same is not None and (other is None or relaxation.solve(other, cutoff=cutoff).bound >= cutoff):
                box = same
    lower, upper = (ends[: len(best)] for ends in box)
    is_kept = (lower == upper) | program.integer  # a bound that is only implied would add a row to each solve
    return replace(
        program, lower=np.where(is_kept, lower, program.lower), upper=np.where(is_kept, upper, program.upper)
    )
