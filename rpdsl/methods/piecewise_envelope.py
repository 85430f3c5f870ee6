"""The convex envelope of each asset's own risk plus a function that is convex on each of several pieces.

It is the perspective reformulation (Frangioni and Gentile, 2006): trade² = Σ tradeₚ²/chosenₚ over the pieces, which
holds when at most one is chosen, and is larger in between.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.account.decision import Decision
from rpdsl.account.tax_segments import Pieces, summed
from rpdsl.backends.branch_and_bound.diagonal_extraction import largest_diagonal
from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Options
from rpdsl.backends.presolve.bound_propagation import Box, Inequalities
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.methods.run import Run


def with_envelope(
    program: ConeProgram, decision: Decision, pieces: Pieces, run: Run, ceiling: float
) -> ConeProgram:
    """A program with the same integer points, among those whose linear objective is at most `ceiling`.

    Each trade's square is in perspective form: in the diagonal of the objective, and in each norm that has a cap.
    """
    assets, owner = np.unique(pieces.asset, return_inverse=True)
    if not len(assets):
        return program
    weight, current = decision.weight[assets], decision.account.current[assets]
    columns, unit = weight.columns, np.maximum(current, 1 / len(decision.account.current))
    builder = Builder.extending(program)
    parts = builder.variables(len(owner))
    squares = summed(parts, owner, len(assets)) * unit**2  # of the trades
    is_used = np.zeros(len(assets), dtype=bool)

    # A column is weight/scale, so its square is that of the trade, and a linear rest.
    column_squares = (squares + weight * (2 * current) - current**2) / weight.values**2
    objective, quadratic = Affine.of(0.0), program.quadratic
    if quadratic is not None and (some := quadratic.diagonal()[columns] > 0).any():
        clock = Clock.start(Options(time_limit=run.seconds_left(True) / 4, stop=run.stop))
        diagonal = np.zeros(len(assets))
        diagonal[some] = largest_diagonal(quadratic, columns[some], np.ones(int(some.sum())), clock)
        objective, is_used = column_squares.dot(diagonal / 2), diagonal > 0
        quadratic = sparse.csc_array(
            quadratic - sparse.diags_array(np.bincount(columns, diagonal, len(program.cost)))
        )
        quadratic.eliminate_zeros()
    for cone, cap in _capped_norms(program, ceiling):
        is_used |= _add_squared_norm(builder, program, cone, cap, columns, column_squares)
    if not is_used.any():
        return program
    builder.lower[parts.columns[~is_used[owner]]] = builder.upper[parts.columns[~is_used[owner]]] = 0.0
    kept = is_used[owner]
    builder.each_rotated(parts[kept], pieces.chosen[kept], (pieces.trade / unit[owner])[kept])
    stronger = builder.finish()[0]
    if quadratic is not None:
        quadratic = quadratic.copy()
        quadratic.resize((len(stronger.cost),) * 2)
    return replace(
        stronger,
        cost=stronger.cost + np.bincount(objective.columns, objective.values, len(stronger.cost)),
        offset=stronger.offset + float(objective.constant[0]),
        quadratic=quadratic,
    )


def _capped_norms(program: ConeProgram, ceiling: float) -> list[tuple[slice, float]]:
    """The rows of each second-order cone whose head has an upper bound, with that bound."""
    cones = [
        cone for kind, cone in program.curved_cones() if kind == "second_order" and cone.stop - cone.start > 3
    ]
    if not cones:
        return []
    builder, x = Builder.extending(program), Affine.on_columns(0, len(program.cost))
    heads = (
        x.mapped(program.matrix[[cone.start for cone in cones]]) + program.constant[[c.start for c in cones]]
    )
    builder.nonnegative(heads)
    if math.isfinite(ceiling):
        builder.nonnegative(ceiling - program.offset - x.dot(program.cost))
    limited = builder.finish()[0]
    rows, box = (
        Inequalities.of(limited, np.ones(len(limited.constant), dtype=bool)),
        Box(program.lower, program.upper),
    )
    for _ in range(3):
        box = rows.implied_bounds(box)
    builder.lower, builder.upper = box
    caps = builder.interval(heads)[1].tolist()
    return [(cone, cap) for cone, cap in zip(cones, caps, strict=True) if 0 < cap < math.inf]


def _add_squared_norm(
    builder: Builder, program: ConeProgram, cone: slice, cap: float, columns: np.ndarray, squares: Affine
) -> np.ndarray:
    """‖tail‖ ≤ head ≤ cap implies ‖tail‖² ≤ cap·head, in which an entry with one of the `columns` alone is separable.

    Returns a mask of those columns.
    """
    block = program.matrix[cone]
    block.eliminate_zeros()
    entries = Affine.on_columns(0, len(program.cost)).mapped(block) + program.constant[cone]
    place = np.full(len(program.cost), -1)
    place[columns] = np.arange(len(columns))
    rows = np.flatnonzero(np.diff(block.indptr) == 1)
    rows = rows[(rows > 0) & (place[block.indices[block.indptr[rows]]] >= 0)]
    at, slope, shift = (
        place[block.indices[block.indptr[rows]]],
        block.data[block.indptr[rows]],
        entries.constant[rows],
    )
    if 2 * len(rows) < len(columns):
        return np.zeros(len(columns), dtype=bool)
    separable = squares[at].dot(slope**2) + (2 * entries[rows] - shift).dot(shift)
    others = np.setdiff1d(np.arange(1, entries.size), rows)
    builder.rotated(entries[0] / cap - separable / cap**2, 1.0, entries[others] / cap)
    return np.isin(np.arange(len(columns)), at)
