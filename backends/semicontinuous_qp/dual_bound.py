"""A Lagrangian bound on each node of a batch, which holds for any point and any multipliers.

Split the quadratic as R + D, with R positive semidefinite and D diagonal. Replace ½xᵀRx by its tangent at the
point, and move the rows into the objective. What is left is a sum over the columns, whose exact minimum over their
states and the cardinality constraint comes from sorting. At the best point and multipliers this is the bound of the
perspective relaxation; at any others it is only weaker.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rpdsl import tolerances
from rpdsl.backends.semicontinuous_qp.pool import Nodes
from rpdsl.backends.semicontinuous_qp.structure import LOWER, OFF, UPPER, SemicontinuousQP


class DualBound(NamedTuple):
    """A `bound` for each node. With column j in the state STATES[s], node i has the bound `given[s, i, j]`."""

    bound: np.ndarray
    given: np.ndarray


def dual_bound(
    problem: SemicontinuousQP, diagonal: np.ndarray, nodes: Nodes, x: np.ndarray, duals: np.ndarray
) -> DualBound:
    """`x` and `duals` have a row for each node. A positive dual prices a row's upper side, which may be ∞."""
    states = nodes.states
    sides = np.where(duals > 0, problem.row_upper, problem.row_lower)
    gradient = x @ problem.quadratic - diagonal * x
    slope = gradient + problem.cost + duals @ problem.matrix
    level = problem.offset - 0.5 * np.einsum("ij,ij->i", gradient, x) - np.einsum("ij,ij->i", duals, sides)

    values = np.full((3, *states.shape), np.inf)
    values[0][states & OFF != 0] = 0.0
    unconstrained = slope / -np.maximum(diagonal, tolerances.TINY**0.5)
    for place, state in ((1, UPPER), (2, LOWER)):
        if (allowed := states & state != 0).any():
            best = unconstrained.clip(problem.lower[place], problem.upper[place])
            np.copyto(values[place], (0.5 * diagonal * best + slope) * best + problem.charge, where=allowed)
    with np.errstate(invalid="ignore"):  # ∞ − ∞, at a node that is infeasible
        total = _subtract_minimum(problem, nodes, values)
        bound = level + total - tolerances.ROUNDING * (abs(level) + abs(duals).sum(axis=1))
        values += bound[:, None]
    return DualBound(bound, values)


def _subtract_minimum(problem: SemicontinuousQP, nodes: Nodes, values: np.ndarray) -> np.ndarray:
    """The least sum of one of the `values` for each column. Each becomes what choosing it would add to that sum."""
    free, fewest, most = nodes.open_count(problem.counted)
    on = np.minimum(values[1], values[2])
    least = np.minimum(values[0], on)
    count, size = on.shape
    ranked = np.full((count, size + 1), np.inf)
    ranked[:, :size] = np.sort(np.where(free, on, np.inf), axis=1)
    taken = np.minimum(np.maximum((ranked < 0).sum(axis=1), fewest), most).clip(0, size)
    total = least.sum(axis=1, where=~free) + ranked.sum(axis=1, where=np.arange(size + 1) < taken[:, None])
    total[(taken > most) | (taken < fewest)] = np.inf

    # A column that comes on drives out the last one in, and one that goes off lets in the first one out,
    # unless it is cheaper to change the count and the node allows that.
    each = np.arange(count)
    last_in, first_out = np.where(taken > 0, ranked[each, taken - 1], -np.inf), ranked[each, taken]
    driven_out = np.where(taken < most, np.maximum(last_in, 0), last_in)[:, None]
    let_in = np.where(taken > fewest, np.minimum(first_out, 0), first_out)[:, None]
    values[1:] -= np.where(free, np.minimum(on, driven_out), least)
    values[0] = np.where(free, (let_in - on).clip(0), values[0] - least)
    return np.asarray(total)
