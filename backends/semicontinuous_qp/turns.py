"""The batch search and the general tree take turns on one program, and share the incumbent.

Either can finish the proof. The tree has exact relaxations and the better heuristics, so it gets most of the work
unless the batches are ahead of it on a gap that may yet close. Turns are counted in nodes and batches, not in time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from rpdsl.backends.branch_and_bound.incumbent import Incumbent
from rpdsl.backends.semicontinuous_qp.search import BatchSearch

_WIDE_GAP = 0.3
_TRIAL_BATCHES = 40  # before which the batches need not be ahead
_LONG_TURN, _SHORT_TURN = 60, 3  # in batches or in nodes, which take about as long


class TreeSearch(Protocol):
    @property
    def bound(self) -> float:
        """What its own nodes prove."""

    @property
    def evaluated(self) -> int: ...

    def raise_bound(self, bound: float) -> None:
        """Take note of a bound that was proven elsewhere."""

    def explore(self, pauses: Callable[[], bool]) -> bool:
        """Go on until it `pauses`; true if it ends sooner."""


def take_turns(batches: BatchSearch, tree: TreeSearch, incumbent: Incumbent) -> None:
    """Until one has closed the gap, or time is up."""
    clock, due = incumbent.original.clock, tree.evaluated

    def is_turn_over() -> bool:
        return tree.evaluated >= due

    while True:
        is_narrow = incumbent.objective - max(batches.bound, tree.bound) < _WIDE_GAP * abs(
            incumbent.objective
        )
        is_ahead = batches.bound >= tree.bound or batches.batches < _TRIAL_BATCHES
        leads = is_narrow and is_ahead and not batches.is_finished
        for _ in range(_LONG_TURN if leads else _SHORT_TURN):
            if batches.is_finished or clock.expired:
                break
            batches.step()
            tree.raise_bound(batches.bound)
        due += _SHORT_TURN if leads else _LONG_TURN
        if batches.bound >= incumbent.cutoff or tree.explore(is_turn_over):
            return
