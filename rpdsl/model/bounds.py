"""Bounds on each weight that follow from the account and the simple constraints. They give every big-M."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.account.rule import Cap
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.errors import Diagnostic
from rpdsl.semantics.expression import Expression
from rpdsl.semantics.problem import Problem

System = tuple[sparse.csr_array, np.ndarray]  # matrix·weight ≤ limit


def weight_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    account, count = problem.account, len(problem.assets)
    lower, upper = account.weight_limits
    least_invested = -np.inf if account.has_costs else 1 - account.cash[1]
    budget = (
        sparse.csr_array(np.outer([1.0, -1.0], np.ones(count))),
        np.array([1 - account.cash[0], -least_invested]),
    )
    systems = [Inequalities.at_most(*system) for system in (*_inequalities(problem), budget)]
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


def _inequalities(problem: Problem) -> Iterator[System]:
    """Linear consequences of the constraints that involve no market."""
    for constraint in problem.constraints:
        expression = constraint.expression
        if any(term.name not in ("leverage", "turnover") for _, term in expression.terms):
            continue
        for sign, limit in constraint.sides():
            room = sign * (limit - expression.constant)
            yield sign * expression.linear, room  # absolute values in a convex constraint only add
            if not expression.linear.count_nonzero():
                yield from _within_sizes(problem, expression, sign, room)


def _within_sizes(
    problem: Problem, expression: Expression, sign: float, room: np.ndarray
) -> Iterator[System]:
    """In a constraint on a sum of absolute values, no single term can exceed the right-hand side."""
    sizes = list(expression.absolutes)
    for coefficients, term in expression.terms:
        inner = Expression.of_weights(problem.assets).shifted(
            -problem.account.current * (term.name == "turnover")
        )
        sizes.append((sparse.csr_array(np.outer(coefficients, np.ones(inner.size))), inner))
    for outer, inner in sizes:
        entries = sparse.coo_array(sign * outer)
        used = entries.data > 0
        largest = np.full(inner.size, np.inf)
        np.minimum.at(largest, entries.col[used], room[entries.row[used]] / entries.data[used])
        yield inner.linear, largest - inner.constant
        yield -inner.linear, largest + inner.constant
