"""Finding whole points by fixing integers a few at a time."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branch_and_bound.lattice_enumeration import finish
from rpdsl.backends.branch_and_bound.switches import find_count
from rpdsl.backends.branch_and_bound.tree import WHOLE, Node, Tree
from rpdsl.backends.presolve.bound_propagation import Box

_LISTING_WIDTH = 1000
_UNDECIDED = 1e-7
_MANY_WHOLE = 60


def dive(tree: Tree, node: Node) -> None:
    """Fix the binaries as they lean, surest first; then list the other integers, or round them coarsest first."""
    rows, binary = tree.relaxation.rows, tree.binary
    coarseness = np.zeros(len(tree.relaxation.box.lower))
    np.maximum.at(coarseness, rows.column, rows.size)
    listed = False
    while len(fractional := node.fractional) and not tree.is_closed(node) and not tree.clock.expired:
        assert node.values is not None and node.leaning is not None
        target = node.values.round()
        if binary[fractional].any():
            leaning = node.leaning
            fractional, sureness = fractional[binary[fractional]], abs(leaning)
            target = np.where(sureness > _UNDECIDED, np.floor(node.values) + (leaning > 0), target)
            order = np.lexsort((-node.values[fractional], -sureness[fractional].clip(_UNDECIDED)))
            node = _round(tree, node, fractional[order], target)
        elif not listed:
            finish(tree.incumbent, node.within(binary, target[binary], target[binary]), _LISTING_WIDTH)
            listed = True
            if tree.incumbent.x is not None:
                return
        else:
            node = _round(tree, node, fractional[np.argsort(-coarseness[tree.columns[fractional]])], target)


def on_support(tree: Tree, node: Node) -> Node:
    """Fix the general integers that are whole already, if they are many, as RENS does (Berthold 2014).

    Otherwise each rounding passes its remainder to another of them, and every step solves for them all.
    Where each has a binary of its own, parking does this job.
    """
    if node.values is None:
        return node
    whole = np.setdiff1d(np.flatnonzero(~tree.binary & (node.lower < node.upper)), node.fractional)
    if len(whole) < _MANY_WHOLE + tree.binary.sum():
        return node
    values = node.values[whole].round()
    return tree.evaluate(node.within(whole, values, values))


def thinned(tree: Tree, node: Node) -> Node:
    """Turn off the least used of the counted switches, a few at a time, until no more are in use than may be.

    A dive spends the count on the largest amounts, and may leave none for those that other rows cannot spare.
    """
    relaxation = tree.relaxation
    count = find_count(relaxation.rows, relaxation.box, relaxation.switches)
    while count and not tree.is_closed(node) and not tree.clock.expired:
        counted = tree.columns.searchsorted(count.binary)
        if node.values is None or node.leaning is None:
            break
        excess = int((node.values[counted] > WHOLE).sum() - count.most)
        order = np.intersect1d(counted, node.fractional)
        if excess <= 0 or not len(order):
            break
        order = order[np.argsort(node.leaning[order])]
        node = _round(tree, node, order[: 3 * excess], np.floor(node.values))
    return node


def _round(tree: Tree, node: Node, order: np.ndarray, target: np.ndarray) -> Node:
    """Fix the first fifth of `order` at `target`; failing that ever fewer; failing that, the first the other way."""
    assert node.values is not None
    other, count = target + np.sign(node.values - target), 1 + len(order) // 5
    while count:
        child = tree.evaluate(_fixed(tree, node, order[:count], target, other))
        if not tree.is_closed(child):
            return child
        count //= 3 if count > 2 else 2
    return tree.evaluate(node.within(order[0], other[order[0]], other[order[0]]))


def _fixed(tree: Tree, node: Node, order: np.ndarray, target: np.ndarray, other: np.ndarray) -> Node:
    """Each in turn at its target, or at the other value if the linear rows rule the target out by then."""
    together = node.within(order, target[order], target[order])
    if len(order) == 1 or tree.relaxation.tightened(together.lower, together.upper) is not None:
        return together
    box = tree.relaxation.tightened(node.lower, node.upper)
    if box is None:
        return together
    for position, column in zip(order, tree.columns[order], strict=True):
        for value in (target[position], other[position]):
            if box.lower[column] <= value <= box.upper[column] > box.lower[column]:
                trial = Box(box.lower.copy(), box.upper.copy())
                trial.lower[column] = trial.upper[column] = value
                box = tree.relaxation.rows.tighten(trial) or box
    if box.lower[tree.columns[order[0]]] < box.upper[tree.columns[order[0]]]:
        return together
    return node._replace(lower=box.lower[tree.columns], upper=box.upper[tree.columns])
