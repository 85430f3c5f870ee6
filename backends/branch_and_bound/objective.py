"""The entry point of branch and bound, which first restates the objective.

Minimising a norm ‖Ax + b‖ becomes minimising its square, a quadratic, to which the perspective reformulation
applies; a relative gap g becomes 1 − (1 − g)². An optimum too near zero for its gap to be proven is solved
again with the objective scaled to order one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.backends.bounds import checked_bound
from rpdsl.backends.branch_and_bound.incumbent import OBJECTIVE_NOISE
from rpdsl.backends.branch_and_bound.search import branch_and_bound
from rpdsl.backends.clarabel_adapter import solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options, Solution
from rpdsl.backends.polish import polished
from rpdsl.backends.program import Cone, ConeProgram

_MOST_SQUARED_COLUMNS = 1000
_SMALL_OBJECTIVE = 0.01  # a smaller optimum is rescaled if its gap is still open
_LEAST_SCALE = 1e-5


def solve_with_integers(program: ConeProgram, options: Options) -> Solution:
    """If the objective is a norm, minimise its square, which has a perspective form."""
    clock = Clock.start(options)
    cone = minimised_cone(program)
    if cone is None:
        return _solve_to_scale(program, options, clock)
    column = program.cost.argmax()
    factor = program.cost[column] / program.matrix[cone.start, column]

    def length(square: float) -> float:
        return factor * math.sqrt(max(square, 0.0))

    squared = replace(
        _reporting(options, length),
        gap=1 - (1 - min(options.gap, 1.0)) ** 2,
        absolute_gap=(options.absolute_gap / factor) ** 2,
    )
    found = _solve_to_scale(with_squared_objective(program, cone), squared, clock)
    if found.x is not None:
        found.x[column] = 0.0
        found.x[column] = np.linalg.norm((program.matrix @ found.x + program.constant)[cone][1:])
        found.x[column] /= program.matrix[cone.start, column]
    return polished(program, replace(found, bound=length(found.bound)), clock, solve_continuous)


def _solve_to_scale(program: ConeProgram, options: Options, clock: Clock) -> Solution:
    """Search again, rescaled, if the optimum is so small that the gap asked for is lost in the noise."""
    found = branch_and_bound(program, options, clock)
    if found.status != "optimal" or found.x is None:
        return found
    value = program.objective(found.x)
    if not OBJECTIVE_NOISE < abs(value) < _SMALL_OBJECTIVE or value - found.bound <= max(
        options.gap * abs(value), options.absolute_gap
    ):
        return found
    size = max(abs(value), _LEAST_SCALE)
    quadratic = None if program.quadratic is None else program.quadratic / size
    larger = replace(program, cost=program.cost / size, offset=program.offset / size, quadratic=quadratic)
    options = replace(
        _reporting(options, size.__mul__), start=found.x, absolute_gap=options.absolute_gap / size
    )
    again = branch_and_bound(larger, options, clock)
    if again.x is None or again.status == "numerical":
        return replace(found, status=clock.status) if clock.expired else found
    bound = checked_bound(found.bound, program.objective(again.x))
    return Solution(again.status, again.x, max(bound, again.bound * size))


def _reporting(options: Options, restore: Callable[[float], float]) -> Options:
    if (progress := options.progress) is None:
        return options
    return replace(options, progress=lambda objective, bound: progress(restore(objective), restore(bound)))


def minimised_cone(program: ConeProgram) -> slice | None:
    """The rows of the second-order cone ‖v‖ ≤ t whose head t is the objective, and appears nowhere else."""
    column = program.cost.argmax()
    if program.quadratic is not None or program.offset or np.count_nonzero(program.cost) != 1:
        return None
    if program.cost[column] <= 0 or program.integer[column]:
        return None
    if program.lower[column] > 0 or program.upper[column] < np.inf:
        return None
    rows = program.matrix[:, [column]].nonzero()[0].tolist()
    for kind, cone in program.curved_cones():
        if kind == "second_order" and rows == [cone.start] and not program.constant[cone.start]:
            alone = (
                program.matrix[[cone.start]].count_nonzero() == 1 and program.matrix[cone.start, column] > 0
            )
            if alone and len(np.unique(program.matrix[cone].indices)) <= _MOST_SQUARED_COLUMNS:
                return cone
    return None


def with_squared_objective(program: ConeProgram, cone: slice) -> ConeProgram:
    """The square of the cone's tail as the objective, without the cone, and with its head fixed at zero."""
    tail, shift = program.matrix[cone.start + 1 : cone.stop], program.constant[cone.start + 1 : cone.stop]
    used = np.unique(tail.indices)
    block, pick = tail[:, used].toarray(), sparse.eye_array(len(program.cost), format="csr")[used]
    kept = np.r_[: cone.start, cone.stop : len(program.constant)]
    ends = np.cumsum([size for _, size in program.cones])
    cones: list[Cone] = [each for each, end in zip(program.cones, ends, strict=True) if end != cone.stop]
    return replace(
        program,
        cost=2 * (tail.T @ shift),
        offset=float(shift @ shift),
        quadratic=(pick.T @ sparse.csr_array(2 * block.T @ block) @ pick).tocsc(),
        matrix=program.matrix[kept],
        constant=program.constant[kept],
        cones=tuple(cones),
        lower=np.where(program.cost > 0, 0.0, program.lower),
        upper=np.where(program.cost > 0, 0.0, program.upper),
    )
