"""Bounds on each weight that follow from the account and the simple constraints. They give every big-M."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.account.rule import Cap
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.errors import Diagnostic
from rpdsl.model.implied import inequalities
from rpdsl.semantics.problem import Problem


def weight_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    account, count = problem.account, len(problem.assets)
    lower, upper = account.weight_limits
    least_invested = -np.inf if account.has_costs else 1 - account.cash[1]
    budget = (
        sparse.csr_array(
            (np.repeat([1.0, -1.0], count), np.tile(np.arange(count), 2), [0, count, 2 * count])
        ),
        np.array([1 - account.cash[0], -least_invested]),
    )
    systems = [Inequalities.at_most(*system) for system in (*inequalities(problem), budget)]
    for rows in systems * 2:
        lower, upper = rows.implied_bounds(Box(lower, upper))
    return lower, np.maximum(lower, upper)  # if they cross, the constraints themselves are infeasible


def rule_warnings(problem: Problem) -> Iterator[Diagnostic]:
    """What the account's rules have to say about these bounds."""

    def caps() -> Iterator[Cap]:
        yield Cap(weight_bounds(problem)[1])
        yield Cap(weight_bounds(replace(problem, constraints=()))[1])
        for each in problem.constraints:
            yield Cap(weight_bounds(replace(problem, constraints=(each,)))[1], each.name, each.span)

    for rule in problem.account.rules:
        yield from rule.warnings(problem.account, caps())
