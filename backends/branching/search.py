"""Best-first branch and bound."""

from __future__ import annotations

import numpy as np

from rpdsl.backends.branching.diving import dive
from rpdsl.backends.branching.finishing import finish
from rpdsl.backends.branching.frontier import Frontier
from rpdsl.backends.branching.incumbent import Incumbent
from rpdsl.backends.branching.relaxation import Relaxation
from rpdsl.backends.branching.rule import BranchingRule
from rpdsl.backends.branching.strengthening import strengthened
from rpdsl.backends.branching.tree import Node, Tree
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.interior import solve_continuous, without_objective
from rpdsl.backends.polish import guessed_integers
from rpdsl.backends.program import ConeProgram

_DIVING_SHARE = 0.1
_NODES_PER_FAILED_LISTING = 30
_LISTING_WIDTH = 20_000


def branch_and_bound(program: ConeProgram, options: Options, clock: Clock) -> Solution:
    """Solve a cone program with integers."""
    plain = Relaxation.of(program, clock)
    if plain is None:
        return Solution("infeasible")
    relaxed = plain.solve_root()
    if relaxed.bound == -np.inf and solve_continuous(program, clock).status == "unbounded":
        point = branch_and_bound(without_objective(program), Options(), clock)
        return Solution("unbounded" if point.status == "optimal" else point.status)
    incumbent = Incumbent(plain, options)
    relaxation, relaxed = strengthened(plain, relaxed)
    tree = Tree(relaxation, incumbent)
    root = tree.read(relaxed, relaxation.box)
    _try_start(tree, root, *guessed_integers(program, options.start))

    bound = min(_explore(tree, root, options), incumbent.objective)
    if options.progress:
        options.progress(incumbent.objective, bound)
    if bound < incumbent.cutoff:
        return Solution(clock.status if clock.expired else "numerical", incumbent.x, bound)
    return Solution("infeasible") if incumbent.x is None else Solution("optimal", incumbent.x, bound)


def _explore(tree: Tree, root: Node, options: Options) -> float:
    """Search until every node is closed or the clock expires. Returns the bound."""
    incumbent, rule, frontier = tree.incumbent, BranchingRule(tree), Frontier()
    frontier.add(root)
    dived = failed_listings = 0
    while not tree.clock.expired and (node := frontier.take(incumbent.cutoff)):
        if options.progress:
            options.progress(incumbent.objective, min(node.bound, frontier.bound))
        if dived <= _DIVING_SHARE * (before := tree.evaluated):
            dive(tree, node)
            dived += 1 + tree.evaluated - before
        may_list = failed_listings <= 3 + tree.evaluated / _NODES_PER_FAILED_LISTING
        if (fixed := node.lower == node.upper).all():
            node = node._replace(bound=max(node.bound, incumbent.offer(node.lower)))
        elif may_list and fixed[tree.binary].all():
            node = node._replace(bound=max(node.bound, finish(incumbent, node, _LISTING_WIDTH)))
            failed_listings += -1 if tree.is_closed(node) else 1
        children = [] if tree.is_closed(node) else rule.children(node)
        if not children:
            frontier.close(node)
        for child in children:
            (frontier.close if tree.is_closed(child) else frontier.add)(child)
    return frontier.bound


def _try_start(tree: Tree, root: Node, columns: np.ndarray, values: np.ndarray) -> None:
    positions = tree.columns.searchsorted(columns)
    if len(positions) and not tree.is_closed(root):
        values = values.clip(root.lower[positions], root.upper[positions])
        dive(tree, tree.evaluate(root.within(positions, values, values)))
