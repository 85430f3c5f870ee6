"""Finding whole points by fixing integers a few at a time."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.finishing import finish
from rpdsl.backends.branching.tree import Node, Tree

_LISTING_WIDTH = 1000


def dive(tree: Tree, node: Node) -> None:
    """Round the binaries up, largest first; then list the other integers, or round them coarsest first."""
    rows, binary = tree.relaxation.rows, tree.binary
    coarseness = np.zeros(len(tree.relaxation.box.lower))
    np.maximum.at(coarseness, rows.column, rows.size)
    listed = False
    while len(fractional := node.fractional) and not tree.is_closed(node) and not tree.clock.expired:
        assert node.values is not None
        target = node.values.round()
        if binary[fractional].any():
            fractional = fractional[binary[fractional]]
            node = _round(
                tree, node, fractional[np.argsort(-(node.values[fractional] % 1))], np.ceil(node.values)
            )
        elif not listed:
            finish(tree.incumbent, node.within(binary, target[binary], target[binary]), _LISTING_WIDTH)
            listed = True
            if tree.incumbent.x is not None:
                return
        else:
            node = _round(tree, node, fractional[np.argsort(-coarseness[tree.columns[fractional]])], target)


def _round(tree: Tree, node: Node, order: np.ndarray, target: np.ndarray) -> Node:
    """Fix the first fifth of `order` at `target`; failing that the first alone; failing that, the other way."""
    assert node.values is not None
    attempts = [(order[:1], target), (order[:1], target + np.sign(node.values - target))]
    if len(order) >= 5:
        attempts.insert(0, (order[: 1 + len(order) // 5], target))
    for positions, values in attempts:
        child = tree.evaluate(node.within(positions, values[positions], values[positions]))
        if not tree.is_closed(child):
            break
    return child
