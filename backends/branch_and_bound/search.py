"""Best-first branch and bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rpdsl.backends.bounds import is_refuted, rounded_up
from rpdsl.backends.branch_and_bound.diving import dive, on_support, thinned
from rpdsl.backends.branch_and_bound.incumbent import Incumbent
from rpdsl.backends.branch_and_bound.lattice_enumeration import finish
from rpdsl.backends.branch_and_bound.neighbourhood_search import Improver
from rpdsl.backends.branch_and_bound.node_queue import Frontier
from rpdsl.backends.branch_and_bound.relaxation import Relaxation, Relaxed
from rpdsl.backends.branch_and_bound.reliability_branching import BranchingRule
from rpdsl.backends.branch_and_bound.scip_fallback import proves_infeasible
from rpdsl.backends.branch_and_bound.strengthening import with_perspective, with_split_norms
from rpdsl.backends.branch_and_bound.tree import Node, Tree
from rpdsl.backends.clarabel_adapter import solve_continuous, without_objective
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.polish import guessed_integers
from rpdsl.backends.program import ConeProgram

_DIVING_SHARE = 0.1
_DIVING_SHARE_WITH_NO_POINT = 0.6
_NODES_PER_FAILED_LISTING = 30
_NODES_BEFORE_IMPROVING = 50
_LISTING_WIDTH = 20_000
_QUICK_NODES = 150
"""A search that needs more nodes than this looks for a stronger relaxation."""
_BRIEF_NODES = 450
_PATIENT_NODES = 600
_PATIENT_SHARE = 0.4
"""With no point after so many nodes, or this share of the time, SCIP gets a turn."""


def branch_and_bound(program: ConeProgram, options: Options, clock: Clock, briefly: bool = False) -> Solution:
    """Solve a cone program with integers; if `briefly`, end after a few nodes, as if out of time."""
    patience = (1 - _PATIENT_SHARE) * clock.remaining
    plain = Relaxation.of(program, clock)
    if plain is None:
        return Solution("infeasible")
    root = plain.solve_root()
    if root.bound == -np.inf and solve_continuous(program, clock).status == "unbounded":
        point = branch_and_bound(without_objective(program), Options(), clock)
        return Solution("unbounded" if point.status == "optimal" else point.status)

    incumbent = Incumbent(plain, options)
    relaxation, root = with_perspective(plain, root)
    search = _Search(Tree(relaxation, incumbent), root, options)
    search.try_start(*guessed_integers(program, options.start))

    def is_stuck() -> bool:
        return incumbent.x is None and (search.evaluated >= _PATIENT_NODES or clock.remaining < patience)

    if briefly:
        search.explore(lambda: search.evaluated >= _BRIEF_NODES)
    elif not search.explore(lambda: search.evaluated >= _QUICK_NODES or is_stuck()):
        stronger, higher = with_split_norms(relaxation, root)
        if higher.bound > search.bound:
            search = _Search(Tree(stronger, incumbent), higher, options)
        if not search.explore(is_stuck):
            if proves_infeasible(incumbent, options.seed):
                return Solution("infeasible")
            search.explore(lambda: False)

    # The nodes leave out what cannot beat the incumbent, so only the root's bound holds for that point too.
    bound = min(rounded_up(search.bound, program), incumbent.objective)
    if is_refuted(root.bound, incumbent.objective):
        bound = -np.inf
    if options.progress:
        options.progress(incumbent.objective, bound)
    if bound < incumbent.cutoff:
        return Solution(clock.status if clock.expired or briefly else "numerical", incumbent.x, bound)
    return Solution("infeasible") if incumbent.x is None else Solution("optimal", incumbent.x, bound)


class _Search:
    """The search of one tree."""

    def __init__(self, tree: Tree, root: Relaxed, options: Options) -> None:
        self._tree, self._progress = tree, options.progress
        self._rule, self._root = BranchingRule(tree), tree.read(root, tree.relaxation.box)
        self._dives = self._dived = self._failed_listings = 0
        self._improver = Improver(tree, self._root, options.seed)
        self._frontier = Frontier()
        self._frontier.add(self._root)

    @property
    def bound(self) -> float:
        return self._frontier.bound

    @property
    def evaluated(self) -> int:
        return self._tree.evaluated

    def try_start(self, columns: np.ndarray, values: np.ndarray) -> None:
        tree, root = self._tree, self._root
        positions = tree.columns.searchsorted(columns)
        if len(positions) and not tree.is_closed(root):
            values = values.clip(root.lower[positions], root.upper[positions])
            dive(tree, tree.evaluate(root.within(positions, values, values)))

    def explore(self, pauses: Callable[[], bool]) -> bool:
        """Go on until it `pauses`; true if it ends sooner, out of nodes or out of time."""
        tree, frontier, incumbent = self._tree, self._frontier, self._tree.incumbent
        while not pauses():
            if tree.clock.expired or (node := frontier.take(incumbent.cutoff)) is None:
                return True
            if self._progress:
                self._progress(incumbent.objective, min(node.bound, frontier.bound))
            self._look_for_points(node)
            node = node._replace(bound=max(node.bound, self._settle(node)))
            children = [] if tree.is_closed(node) else self._rule.children(node)
            if not children:
                frontier.close(node)
            for child in children:
                (frontier.close if tree.is_closed(child) else frontier.add)(child)
        return tree.clock.expired

    def _look_for_points(self, node: Node) -> None:
        """Give each heuristic its share of the nodes."""
        tree, improver, before = self._tree, self._improver, self._tree.evaluated
        has_point = tree.incumbent.x is not None
        if self._dived <= (_DIVING_SHARE if has_point else _DIVING_SHARE_WITH_NO_POINT) * before:
            if not has_point:
                node = thinned(tree, node) if self._dives % 2 else on_support(tree, node)
            dive(tree, node)
            self._dives += 1
            self._dived += 1 + tree.evaluated - before
        elif has_point and improver.spent < improver.share(node.bound) * (before - _NODES_BEFORE_IMPROVING):
            improver.improve(node)

    def _settle(self, node: Node) -> float:
        """A bound from trying the node's points, once its binaries are fixed. Listing rests if it fails often."""
        tree, fixed = self._tree, node.lower == node.upper
        if fixed.all():
            return tree.incumbent.offer(node.lower)
        is_resting = self._failed_listings > 3 + tree.evaluated / _NODES_PER_FAILED_LISTING
        if is_resting or not fixed[tree.binary].all():
            return -np.inf
        bound = finish(tree.incumbent, node, _LISTING_WIDTH)
        self._failed_listings += 1 if bound < tree.incumbent.cutoff else -1
        return bound
