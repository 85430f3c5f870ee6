"""Settling a node whose binaries are fixed, by listing the choices of its other integers."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.ellipsoid import Excess
from rpdsl.backends.branching.lattice import list_points
from rpdsl.backends.branching.tree import Node, Tree
from rpdsl.backends.interior import estimate

TRIES = 12
V = 0


def finish(tree: Tree, node: Node, width: int) -> float:
    """Try the points of `node` in ever larger ellipsoids; returns a bound on the points not tried."""
    box = tree.tightened(node.lower, node.upper)
    if box is None:
        return np.inf
    values = box.lower[tree.columns]
    free = values < box.upper[tree.columns]
    program = tree.relaxation.within(box)
    if not free.any() or len(program.cost) > 600 or np.isinf(node.upper - node.lower).any():
        return -np.inf
    x, duals = estimate(program, tree.clock, 1e-9)
    excess = None if x is None or duals is None else Excess.of(program.program(), x, duals)
    if excess is None:
        return -np.inf
    proven, budget = excess.bound, 2e-4 * max(abs(excess.bound), 1e-2)
    for _ in range(8):
        if proven >= tree.cutoff or tree.clock.expired:
            break
        limit = tree.cutoff if tree.cutoff < excess.bound + 2 * budget else excess.bound + budget
        listing = list_points(excess, limit, width)
        reached, before = limit, tree.cutoff
        for rank, (point, bound) in enumerate(zip(listing.points, listing.bounds, strict=True)):
            if bound >= tree.cutoff or rank == TRIES:
                reached = min(reached, bound)
                break
            values[free] = point
            reached = min(reached, max(bound, tree.offer(values)))
        if V:
            print(
                "    fin",
                free.sum(),
                width,
                f"{limit - excess.bound:.2e} {tree.cutoff - excess.bound:.2e}",
                len(listing.points),
                listing.complete,
                reached >= tree.cutoff,
            )
        if listing.complete:
            proven = max(proven, reached)
        if len(listing.points) > TRIES and tree.cutoff == before and reached < limit or limit == tree.cutoff:
            break
        budget *= 3
    return proven
