"""Choosing the integer to branch on: by pseudo-costs, once strong branching has measured them."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.tree import Node, Tree

TRIALS = 4
RELIABLE = 1
BINFIRST = 1


class BranchingRule:
    """Remembers how much the objective rose per unit that each integer was pushed down (0) or up (1)."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._gains = np.zeros((2, len(tree.columns)))
        self._counts = np.zeros((2, len(tree.columns)))
        self._binary = tree.binary

    def children(self, node: Node) -> list[Node]:
        """Evaluated nodes that together hold all of `node`; none if every integer is fixed."""
        if node.values is None or not len(node.fractional):
            return self._halve(node)
        candidates = node.fractional
        if BINFIRST and self._binary[candidates].any():
            candidates = candidates[self._binary[candidates]]
        elif len(unfixed := np.flatnonzero(self._binary & (node.lower < node.upper))):
            position = unfixed[0]
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[position] = upper[position] = np.round(node.values[position])
            stay = node._replace(lower=lower.copy(), upper=upper.copy())
            lower[position] = upper[position] = node.lower[position] + node.upper[position] - lower[position]
            return [stay, self._tree.evaluate(node, lower, upper)]
        fraction = node.values[candidates] % 1
        distances = np.array([fraction, 1 - fraction])
        average = (self._gains.sum(axis=1) + 1e-9) / (self._counts.sum(axis=1) + 1e-9)
        counts = self._counts[:, candidates]
        rates = np.where(counts > 0, self._gains[:, candidates] / np.maximum(counts, 1), average[:, None])
        scores = self._score(rates * distances)
        best: list[Node] = []
        best_score = -np.inf
        for index in np.argsort(-scores)[:TRIALS]:
            position = candidates[index]
            known = counts[:, index].min() >= RELIABLE
            if known and best and scores[index] <= best_score:
                break
            children = self._split(node, position, np.floor(node.values[position]))
            gains = np.array([child.value - node.value for child in children]).clip(0.0)
            measured = np.isfinite(gains)
            self._gains[measured, position] += (gains / np.maximum(distances[:, index], 0.01))[measured]
            self._counts[measured, position] += 1
            if max(child.bound for child in children) >= self._tree.cutoff:
                return children
            if (score := self._score(gains)) > best_score:
                best, best_score = children, score
            if known or self._tree.clock.expired:
                break
        return best

    def _score(self, gains: np.ndarray) -> np.ndarray:
        return np.maximum(gains, 1e-9).prod(axis=0)

    def _halve(self, node: Node) -> list[Node]:
        """Branch without a fractional value to go by: the relaxation failed, or is only nearly whole."""
        free = np.flatnonzero(node.lower < node.upper)
        if not len(free):
            return []
        if node.values is None:
            position = free[0]
            middle = (max(node.lower[position], -1e6) + min(node.upper[position], 1e6)) / 2
        else:
            position = free[np.argmax(abs(node.values - np.round(node.values))[free])]
            middle = node.values[position]
        return self._split(
            node, position, np.clip(np.floor(middle), node.lower[position], node.upper[position] - 1)
        )

    def _split(self, node: Node, position: int, below: float) -> list[Node]:
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[position], lower[position] = below, below + 1
        return [self._tree.evaluate(node, node.lower, upper), self._tree.evaluate(node, lower, node.upper)]
