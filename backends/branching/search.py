"""Best-first branch and bound."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace

import numpy as np

from rpdsl.backends.branching.diving import dive
from rpdsl.backends.branching.finishing import finish
from rpdsl.backends.branching.propagation import Box, Inequalities
from rpdsl.backends.branching.relaxation import Relaxation
from rpdsl.backends.branching.rule import BranchingRule
from rpdsl.backends.branching.strengthening import strengthen
from rpdsl.backends.branching.switches import find_switches
from rpdsl.backends.branching.tree import Node, Tree
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.interior import solve_continuous, without_objective
from rpdsl.backends.polish import guessed_integers
from rpdsl.backends.program import ConeProgram

DIVE = 0.1


def branch_and_bound(program: ConeProgram, options: Options) -> Solution:
    """Solve a cone program with integers."""
    clock = Clock.start(options)
    matrix = program.matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    program = replace(program, matrix=matrix)
    rows = Inequalities.of(program, np.ones(len(program.constant), dtype=bool))
    box = Box(
        np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower),
        np.where(program.integer, np.floor(program.upper + 1e-9), program.upper),
    )
    box = rows.tighten(box) if (box.lower <= box.upper).all() else None
    if box is None:
        return Solution("infeasible")
    switches = find_switches(rows, box, program.integer)
    tree = Tree(Relaxation(program, rows, switches, clock), box, options)
    top = Node(box.lower[tree.columns], box.upper[tree.columns])
    idle = strengthen(tree.relaxation, box, switches)
    root = tree.evaluate(top._replace(idle=idle), top.lower, top.upper)
    if root.bound == -np.inf and solve_continuous(program, clock).status == "unbounded":
        point = branch_and_bound(without_objective(program), replace(options, time_limit=clock.remaining))
        return Solution("unbounded" if point.status == "optimal" else point.status)

    rule = BranchingRule(tree)
    order = itertools.count()
    queue = [(root.bound, 0, root)]
    closed = np.inf
    diving = 0
    while queue and queue[0][0] < tree.cutoff and not clock.expired:
        if options.progress:
            options.progress(tree.objective, min(closed, queue[0][0]))
        node = heapq.heappop(queue)[2]
        if diving <= DIVE * tree.evaluated:
            before = tree.evaluated
            dive(tree, node)
            diving += tree.evaluated - before + 1
        if (node.lower == node.upper)[tree.binary].all():
            node = node._replace(bound=max(node.bound, finish(tree, node, 20_000)))
        if node.bound >= tree.cutoff:
            closed = min(closed, node.bound)
            continue
        children = rule.children(node)
        if not children:
            closed = min(closed, node.bound)
        for child in children:
            if child.bound < tree.cutoff:
                heapq.heappush(queue, (child.bound, -1 - next(order), child))
            else:
                closed = min(closed, child.bound)
    bound = min(closed, tree.objective, queue[0][0] if queue else np.inf)
    if bound >= tree.cutoff:
        return Solution("infeasible") if tree.x is None else Solution("optimal", tree.x, bound)
    return Solution(clock.status if clock.expired else "numerical", tree.x, bound)
