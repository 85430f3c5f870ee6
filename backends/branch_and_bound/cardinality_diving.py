"""Diving on a cardinality constraint Σ z ≤ k: fix the least used indicators at zero until k remain.

An ordinary dive fixes the most used at one first. That can use up k before it reaches a small column which
another constraint needs, and so end infeasible.
"""

from __future__ import annotations

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.branch_and_bound.diving import fix_and_resolve
from rpdsl.backends.branch_and_bound.indicators import find_cardinality
from rpdsl.backends.branch_and_bound.tree import Node, Tree


def cardinality_dive(tree: Tree, node: Node) -> Node:
    """The node that this dive ends at, from which an ordinary dive goes on."""
    relaxation = tree.relaxation
    cardinality = find_cardinality(relaxation.rows, relaxation.box, relaxation.indicators)
    while cardinality and not tree.is_closed(node) and not tree.clock.expired:
        counted = tree.columns.searchsorted(cardinality.binary)
        if node.values is None or node.scores is None:
            break
        excess = int((node.values[counted] > tolerances.INTEGRALITY).sum() - cardinality.limit)
        order = np.intersect1d(counted, node.fractional)
        if excess <= 0 or not len(order):
            break
        order = order[np.argsort(node.scores[order])]
        node = fix_and_resolve(tree, node, order[: 3 * excess], np.floor(node.values))
    return node
