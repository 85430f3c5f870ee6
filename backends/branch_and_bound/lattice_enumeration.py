"""Settling a node whose binaries are fixed, by listing the choices of its other integers."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branch_and_bound.ellipsoid import Excess
from rpdsl.backends.branch_and_bound.incumbent import Incumbent
from rpdsl.backends.branch_and_bound.lattice import Listing, list_points
from rpdsl.backends.branch_and_bound.tree import Node
from rpdsl.backends.clarabel_adapter import estimate

_MOST_COLUMNS = 600
_MOST_ROWS = 5000
_MOST_TRIES = 12
_MOST_STEPS = 8


def finish(incumbent: Incumbent, node: Node, width: int) -> float:
    """Try the best points of `node` in ever larger ellipsoids. Returns a bound on the node, perhaps −∞."""
    plain = incumbent.plain
    box = plain.tightened(node.lower, node.upper)
    if box is None:
        return np.inf
    small = plain.restrictor.restrict(box).program
    too_large = len(small.cost) > _MOST_COLUMNS or len(small.constant) > _MOST_ROWS
    if too_large or not small.integer.any() or np.isinf(small.upper - small.lower)[small.integer].any():
        return -np.inf
    x, duals = estimate(small, plain.clock, 1e-9)
    excess = None if x is None or duals is None else Excess.of(small.program(), x, duals)
    if excess is None:
        return -np.inf
    values, free = box.lower[plain.program.integer], (box.lower < box.upper)[plain.program.integer]
    proven, budget = excess.bound, 2e-4 * max(abs(excess.bound), 1e-2)
    for _ in range(_MOST_STEPS):
        before = incumbent.cutoff
        if proven >= before or plain.clock.expired:
            break
        limit = before if before < excess.bound + 2 * budget else excess.bound + budget
        listing = list_points(excess, limit, width)
        reached = min(limit, _try_points(incumbent, listing, values, free))
        if listing.complete:
            proven = max(proven, reached)
        swamped = len(listing.points) > _MOST_TRIES and reached < limit
        if incumbent.cutoff == before and (swamped or limit == before):
            break
        budget *= 3
    return proven


def _try_points(incumbent: Incumbent, listing: Listing, values: np.ndarray, free: np.ndarray) -> float:
    """Offer the first few as the `free` entries of `values`. Returns a bound on all the listed points."""
    reached = np.inf
    for rank, (point, bound) in enumerate(zip(listing.points, listing.bounds, strict=True)):
        if bound >= incumbent.cutoff or rank == _MOST_TRIES:
            return min(reached, bound)
        values[free] = point
        reached = min(reached, max(bound, incumbent.offer(values)))
    return reached
