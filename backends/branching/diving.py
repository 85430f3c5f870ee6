"""Finding whole points by fixing integers a few at a time."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.finishing import finish
from rpdsl.backends.branching.tree import Node, Tree


def dive(tree: Tree, node: Node) -> None:
    """Fix the binaries, largest first, and then round the other integers, coarsest first."""
    binary = tree.binary
    rows = tree.relaxation.rows
    coarseness = np.zeros(len(tree.box.lower))
    np.maximum.at(coarseness, rows.column, rows.size)
    coarseness = coarseness[tree.columns]
    listed = False
    for _ in range(4 * len(tree.columns)):
        if node.values is None or node.bound >= tree.cutoff or tree.clock.expired:
            return
        fractional = node.fractional
        if not len(fractional):
            return
        if binary[fractional].any():
            fractional = fractional[binary[fractional]]
            order = fractional[np.argsort(-(node.values[fractional] % 1))]
            target = np.ceil(node.values)
        elif not listed:
            whole = np.round(node.values)
            finish(tree, Node(np.where(binary, whole, node.lower), np.where(binary, whole, node.upper)), 1000)
            listed = True
            if tree.x is not None:
                return
            continue
        else:
            order = fractional[np.argsort(-coarseness[fractional])]
            target = np.round(node.values)
        child = _push(tree, node, order[: 1 + len(order) // 5], target)
        if child.bound >= tree.cutoff and len(order) >= 5:
            child = _push(tree, node, order[:1], target)
        if child.bound >= tree.cutoff:
            child = _push(tree, node, order[:1], target + np.sign(node.values - target))
        node = child


def _push(tree: Tree, node: Node, positions: np.ndarray, target: np.ndarray) -> Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[positions] = upper[positions] = target[positions]
    return tree.evaluate(node, lower, upper)
