"""A turn for SCIP, whose cuts and conflict analysis can find a point, or rule all out, where diving cannot."""

from __future__ import annotations

from rpdsl.backends.branch_and_bound.incumbent import Incumbent
from rpdsl.backends.interface import Options
from rpdsl.backends.presolve.solving import solve
from rpdsl.backends.scip import Scip

_MOST_SECONDS = 20.0


def proves_infeasible(incumbent: Incumbent, seed: int) -> bool:
    """Run SCIP until its first point, which goes to the incumbent, for at most half of the time left."""
    program, clock, scip = incumbent.plain.program, incumbent.plain.clock, Scip()
    if clock.expired or not scip.can_solve(program.features):
        return False
    seconds = min(clock.remaining / 2, _MOST_SECONDS)
    found = solve(scip, program, Options(seconds, absolute_gap=1e10, seed=seed, stop=clock.stop))
    if found.x is not None:
        incumbent.offer(found.x[program.integer])
    return found.status == "infeasible"
