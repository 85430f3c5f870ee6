"""Adaptive large neighbourhood search (Ropke and Pisinger, 2006) around the incumbent.

Most binaries are fixed at the incumbent's values, and a short depth-first search solves for the rest. As in RINS
(Danna, Rothberg and Le Pape, 2005), those left free are where a node's relaxation disagrees with the incumbent;
here they are drawn at random, with odds in proportion to the disagreement.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.branch_and_bound.diving import dive
from rpdsl.backends.branch_and_bound.reliability_branching import ReliabilityBranching
from rpdsl.backends.branch_and_bound.rounding_scores import SHORT_ROW
from rpdsl.backends.branch_and_bound.tree import Node, Tree

_MOST_NODES = 40
_FEWEST_GROUPS = 4
_LARGEST_SHARE = 0.6  # of all nodes, reached at a relative gap of _WIDE_GAP
_WIDE_GAP = 0.1
_GROWTH, _SHRINKAGE = 1.2, 0.8
_LEAST_ODDS = 0.02  # a group on which the two agree is still drawn, with this share of the mean odds
_HUB = 40
"""A column in more short rows than this belongs to no one group."""


def wideness(objective: float, bound: float) -> float:
    """The relative gap as a share of a wide one, up to 1. Heuristics that improve a point get work in proportion."""
    return min((objective - bound) / max(abs(objective), tolerances.EPSILON) / _WIDE_GAP, 1.0)


class NeighbourhoodSearch:
    """Frees a few groups of binaries at a time. `spent` counts the nodes that it has used.

    The neighbourhood grows after a search that finished within its node limit, and shrinks after one that did not.
    """

    def __init__(self, tree: Tree, root: Node, seed: int) -> None:
        self._tree, self._root, self._rule = tree, root, ReliabilityBranching(tree)
        self._random = np.random.default_rng(seed % 2**32)
        self._size = 8.0
        self._failures = self.spent = 0

    def share(self, bound: float) -> float:
        """The share of all nodes that it may use, which falls with the gap and while it finds nothing."""
        return _LARGEST_SHARE * wideness(self._tree.incumbent.objective, bound) / (1 + self._failures / 8)

    def improve(self, guide: Node) -> None:
        tree, incumbent = self._tree, self._tree.incumbent
        before, objective = tree.evaluated, incumbent.objective
        if incumbent.x is not None and guide.values is not None and tree.binary.any():
            best = incumbent.x[incumbent.original.program.integer]
            fixed = tree.binary & ~np.isin(self._groups, self._draw(guide.values - best))
            ended = self._search(tree.evaluate(self._root.within(fixed, best[fixed], best[fixed])))
            self._size = np.clip(
                self._size * (_GROWTH if ended else _SHRINKAGE), _FEWEST_GROUPS, 10 + len(best)
            )
        self._failures = 0 if incumbent.cutoff < objective - 2 * self._allowance else self._failures + 1
        self.spent += 1 + tree.evaluated - before

    @property
    def _allowance(self) -> float:
        return self._tree.incumbent.objective - self._tree.incumbent.cutoff

    @cached_property
    def _groups(self) -> np.ndarray:
        """A number for each integer, shared by those that short rows tie together, such as one asset's."""
        from scipy.sparse.csgraph import connected_components

        original = self._tree.incumbent.original
        rows, count = original.rows, len(original.program.cost)
        tied = (rows.total(np.ones(len(rows.row))) <= SHORT_ROW)[rows.row]
        tied &= np.bincount(rows.column, tied, count)[rows.column] <= _HUB
        size = count + len(rows.origin)
        links = sparse.coo_array((rows.size[tied], (rows.column[tied], count + rows.row[tied])), (size, size))
        return np.asarray(connected_components(links, directed=False)[1][:count][original.program.integer])

    def _draw(self, difference: np.ndarray) -> np.ndarray:
        """Half of them groups that the relaxation would turn on, and half groups that it would turn off."""
        binary = self._tree.binary
        groups, member = np.unique(self._groups[binary], return_inverse=True)
        drawn = np.zeros(len(groups), dtype=bool)
        for side in (-1.0, 1.0):
            distance = np.zeros(len(groups))
            np.maximum.at(distance, member, side * difference[binary])
            keys = np.log(
                distance + _LEAST_ODDS * distance.mean() + tolerances.EPSILON
            ) + self._random.gumbel(size=len(groups))
            drawn[np.argsort(np.where(drawn, np.inf, -keys))[: round(self._size / 2)]] = True
        return np.asarray(groups[drawn])

    def _search(self, node: Node) -> bool:
        """Depth first, on the binaries alone. True if it runs out of nodes to try."""
        tree, waiting = self._tree, [node]
        limit = tree.evaluated + _MOST_NODES
        dive(tree, node)
        while waiting and tree.evaluated < limit and not tree.clock.expired:
            node = waiting.pop()
            if tree.is_closed(node):
                continue
            if tree.binary[node.fractional].any():
                waiting += sorted(self._rule.children(node), key=lambda child: -child.value)
            else:
                dive(tree, node)
        return not waiting
