"""Relaxation enforced neighbourhood search, RENS (Berthold, 2014), as the start of a dive.

The general integers that are integral in the relaxation are fixed there. Otherwise each rounding passes its
remainder to another of them, and every step of the dive solves for them all.
"""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branch_and_bound.diving import UNDECIDED, dive_within, fix_and_resolve, step_sizes
from rpdsl.backends.branch_and_bound.tree import Node, Tree

_FEWEST_FIXED = 60  # beyond one for each binary: column pricing already excludes those with an indicator
_MANY_INTEGERS = 250
_LEFT_TO_DIVE = 60


def rens_subproblem(tree: Tree, node: Node) -> Node:
    """The evaluated node with those integers fixed; or `node` itself, if they are few."""
    if node.values is None:
        return node
    integral = np.setdiff1d(np.flatnonzero(~tree.binary & (node.lower < node.upper)), node.fractional)
    if len(integral) < _FEWEST_FIXED + tree.binary.sum():
        return node
    values = node.values[integral].round()
    return tree.evaluate(node.within(integral, values, values))


def round_large_root(tree: Tree, node: Node) -> None:
    """Among hundreds of integers, fix all the integral ones, binaries too, and dive on the program that is left.

    If hundreds are fractional, each node is slow. Then the binaries are rounded all at once, and next all the
    general integers but the finest few.
    """
    if node.values is None or (node.lower < node.upper).sum() < _MANY_INTEGERS:
        return
    integral = np.delete(np.arange(len(node.values)), node.fractional)
    node = node.within(integral, node.values[integral].round(), node.values[integral].round())
    while len(node.fractional) >= _MANY_INTEGERS and not tree.is_closed(node) and not tree.clock.expired:
        assert node.values is not None and node.scores is not None
        target, unfixed = node.values.round(), node.lower < node.upper
        if len(order := np.flatnonzero(unfixed & tree.binary)):
            target = np.where(abs(node.scores) > UNDECIDED, node.scores > 0, target)
            order = order[np.argsort(-abs(node.scores[order]), kind="stable")]
        else:
            order = np.flatnonzero(unfixed)
            order = order[np.argsort(-step_sizes(tree)[order], kind="stable")[:-_LEFT_TO_DIVE]]
        node = fix_and_resolve(tree, node, order, target, len(order))
    box = None if tree.is_closed(node) else tree.incumbent.original.tightened(node.lower, node.upper)
    if box is not None:
        dive_within(tree.incumbent, box)
