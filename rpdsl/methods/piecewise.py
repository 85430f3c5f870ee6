"""Solves a program in which each asset's trade lies in one of several convex pieces, as it does with tax lots.

Moehle, Kochenderfer, Boyd and Ang (2021), "Tax-aware portfolio construction via convex optimization", bound such a
problem by the convex envelope of each asset's tax plus specific risk, and then fix the side of each trade. Here diving
fixes the pieces and rounds to whole lots. Only if that leaves a gap does a solver branch, on the envelope.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram
from rpdsl.methods.cutting_planes.refine import Solved
from rpdsl.methods.piecewise_diving import Dive
from rpdsl.methods.piecewise_envelope import with_envelope
from rpdsl.methods.run import Run
from rpdsl.model.formulation import Formulation

Solve = Callable[[ConeProgram, Run, np.ndarray | None], Solved]

_SHARE_OF_TIME = 0.7  # for the envelope and the dive
_MOST_DIVES = 6
_FEW_INTEGERS = 25  # a solver branches on so few at once


def solve_piecewise(
    formulation: Formulation, solve: Solve, program: ConeProgram, run: Run, start: np.ndarray | None
) -> Solved:
    """`program` has the formulation's columns first. `solve` takes it if there are no pieces, or to close the gap."""
    decision = formulation.decision
    if (
        decision.sales is None
        or formulation.refiners
        or not program.integer[decision.sales.binaries].all()
        or program.integer.sum() <= _FEW_INTEGERS
        or program.features == {"integer"}
        or run.settings.backend not in ("auto", "clarabel")
    ):
        return solve(program, run, start)
    step = replace(run.share(_SHARE_OF_TIME, True), warnings=[], progress=None)
    run.say("bounding each asset's tax and risk by their convex envelope")
    pieces, x, bound, value = decision.sales.pieces(), None, -math.inf, math.inf
    stronger = program

    def allowed() -> float:
        return 0.0 if x is None else max(run.settings.gap * abs(value), tolerances.ABSOLUTE_GAP)

    # The best objective so far caps any norm in a linear objective, so each round's envelope is tighter.
    for _ in range(_MOST_DIVES if program.quadratic is None else 1):
        candidate = with_envelope(program, decision, pieces, step, value)
        dive = Dive(candidate, decision, step)
        root = dive.relax()
        if root.x is None or root.status != "optimal" or root.bound <= bound + allowed() / 10:
            break
        stronger, bound = candidate, min(root.bound, value)
        if value - bound > allowed() and (x := _best(program, x, dive.point(root.x, program))) is None:
            break
        assert x is not None
        value = program.objective(x)
        if value - bound <= allowed():
            return Solved("optimal", x, bound, program=program, backend="clarabel")
    found = solve(stronger, run, start if x is None else x)
    if found.x is None and x is None:
        return replace(found, program=program)
    x = _best(program, x, None if found.x is None else found.x[: len(program.cost)])
    assert x is not None
    value, status = program.objective(x), "numerical" if found.status == "infeasible" else found.status
    bound = bound if found.status == "infeasible" else max(bound, min(found.bound, value))
    status = "optimal" if value - bound <= allowed() else status
    return replace(found, status=status, x=x, bound=bound, program=program)


def _best(program: ConeProgram, *points: np.ndarray | None) -> np.ndarray | None:
    return min((x for x in points if x is not None), key=program.objective, default=None)
