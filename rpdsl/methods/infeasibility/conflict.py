"""Finds a conflict: a smallest set of rules that cannot hold together.

QuickXplain (Junker 2004) gives an irreducible infeasible subsystem, and smaller subsets are then enumerated. Each
feasible trial rules out every subset that its portfolio satisfies.
"""

from __future__ import annotations

from itertools import combinations, islice

from rpdsl.methods.infeasibility.subsystems import Subsystems

_MOST_CANDIDATES = 200_000


class ConflictSearch:
    """Whatever it returns is proven infeasible. `is_smallest` is false if time ran out or a trial was undecided."""

    def __init__(self, system: Subsystems) -> None:
        self.system, self.is_smallest = system, True
        self._needed: list[frozenset[str]] = []  # every conflict has a rule from each of these

    def find(self) -> list[str]:
        names = self.system.names
        conflict = [] if self._is_infeasible([]) else self._irreducible([], names, False)
        for size in range(1, len(conflict)):
            candidates = combinations(names, size)
            for candidate in islice(candidates, _MOST_CANDIDATES):
                if self._is_infeasible(list(candidate)):
                    return list(candidate)
            self.is_smallest &= next(candidates, None) is None
        return [name for name in names if name in conflict]

    def _is_infeasible(self, names: list[str]) -> bool:
        if any(needed.isdisjoint(names) for needed in self._needed):
            return False
        if self.system.run.is_over(True):
            self.is_smallest = False
            return False
        answer = self.system.trial(names)
        if answer.portfolio:
            self._needed.append(self.system.suspects(names, answer.portfolio))
        self.is_smallest &= answer.status != "no_solution"
        return answer.status == "infeasible"

    def _irreducible(self, kept: list[str], open_rules: list[str], has_grown: bool) -> list[str]:
        """Junker's QuickXplain: the part of `open_rules` that is needed, beside `kept`, for a conflict."""
        if has_grown and self._is_infeasible(kept):
            return []
        if len(open_rules) <= 1:
            return open_rules
        first, second = open_rules[: len(open_rules) // 2], open_rules[len(open_rules) // 2 :]
        from_second = self._irreducible(kept + first, second, True)
        return self._irreducible(kept + from_second, first, bool(from_second)) + from_second
