"""Settling a node whose binaries are fixed, by listing the choices of its other integers."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.ellipsoid import Excess
from rpdsl.backends.branching.lattice import list_points
from rpdsl.backends.branching.tree import Node, Tree
from rpdsl.backends.interior import estimate

WIDTHS = (500, 30_000)
TRIES = 12
V = 0


def finish(tree: Tree, node: Node, widths: tuple[int, ...] = WIDTHS) -> bool:
    """Try the most promising points of `node`; true if it then holds none that beats the cutoff."""
    box = tree.tightened(node.lower, node.upper)
    if box is None:
        return True
    values = box.lower[tree.columns]
    free = values < box.upper[tree.columns]
    program = tree.relaxation.within(box)
    if tree.x is None or not free.any() or len(program.cost) > 600 or np.isinf(node.upper - node.lower).any():
        return False
    feasible, x, duals = estimate(program, tree.clock, 1e-9)
    excess = Excess.of(program, x, duals) if feasible else None
    if excess is None:
        return False
    for width in widths:
        while not tree.clock.expired:
            cutoff = tree.cutoff
            listing = list_points(excess, cutoff, width)
            settled = listing.complete
            tried = 0
            for rank, (point, bound) in enumerate(zip(listing.points, listing.bounds, strict=True)):
                if bound >= tree.cutoff:
                    break
                if rank == TRIES:
                    settled = False
                    break
                values[free] = point
                tried += 1
                settled &= tree.offer(values) >= tree.cutoff
            if V:
                print(
                    "    fin",
                    free.sum(),
                    width,
                    f"{cutoff - excess.bound:.2e}",
                    len(listing.points),
                    tried,
                    listing.complete,
                    settled,
                )
            if settled:
                return True
            if tree.cutoff == cutoff:
                break
        if listing.complete or tried == TRIES:
            break
    return False
