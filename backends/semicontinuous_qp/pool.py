"""The open nodes, kept in arrays so that a batch is taken or added in a few NumPy calls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl.backends.semicontinuous_qp.structure import OFF

_MOST_BYTES = 200e6


class Nodes(NamedTuple):
    """A row for each node: its proven `bound`, the `states` left to each column, and the `fewest` and `most`
    counted columns that may be on. `iterate` and `price` are a warm start.

    It was made by `branch`, an index into the pseudo-costs, which moved an indicator by `distance` from a parent
    whose bound was `parent_bound`.
    """

    bound: np.ndarray
    states: np.ndarray
    fewest: np.ndarray
    most: np.ndarray
    iterate: np.ndarray
    price: np.ndarray
    branch: np.ndarray
    distance: np.ndarray
    parent_bound: np.ndarray

    def at(self, chosen: np.ndarray) -> Nodes:
        return Nodes(*(part[chosen] for part in self))

    def open_count(self, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A mask of the `counted` columns that may be on or off, and the fewest and most of those that may be on."""
        is_on = counted & (self.states & OFF == 0)
        settled = is_on.sum(axis=1)
        return counted & ~is_on & (self.states != OFF), self.fewest - settled, self.most - settled


class Pool:
    """Best-bound search with plunging. When memory runs short it takes the highest bounds, which are pruned soonest."""

    def __init__(self, nodes: Nodes) -> None:
        self._slots = nodes  # an empty slot has an infinite bound
        self._plunging = np.zeros(0, dtype=np.intp)

    @property
    def bound(self) -> float:
        return float(self._slots.bound.min(initial=np.inf))

    def below(self, cutoff: float) -> Nodes:
        """A copy of the nodes that `cutoff` does not prune."""
        return self._slots.at(self._slots.bound < cutoff)

    def take(self, count: int, cutoff: float) -> Nodes:
        """The plunging nodes, and then the best others."""
        bound = self._slots.bound
        bound[bound >= cutoff] = np.inf
        is_open = bound < np.inf
        first = self._plunging[is_open[self._plunging]]
        is_open[first], self._plunging = False, first[:0]
        others = np.flatnonzero(is_open)
        if len(others) > (room := count - len(first)):
            is_full = len(others) * sum(part[0].nbytes for part in self._slots) > _MOST_BYTES
            others = others[np.argpartition(-bound[others] if is_full else bound[others], room)[:room]]
        chosen = np.concatenate([first, others])
        nodes = self._slots.at(chosen)
        bound[chosen] = np.inf
        return nodes

    def add(self, nodes: Nodes, plunging: int) -> None:
        """The first few, so many as `plunging`, are taken next whatever their bounds."""
        count, size = len(nodes.bound), len(self._slots.bound)
        if (self._slots.bound == np.inf).sum() < count:
            more = count + size // 4
            self._slots = Nodes(
                *(
                    np.concatenate([part, np.zeros((more, *part.shape[1:]), part.dtype)])
                    for part in self._slots
                )
            )
            self._slots.bound[size:] = np.inf
        empty = np.flatnonzero(self._slots.bound == np.inf)[:count]
        for part, new in zip(self._slots, nodes, strict=True):
            part[empty] = new
        self._plunging = empty[:plunging]
