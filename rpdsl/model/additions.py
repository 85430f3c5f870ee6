"""Carries what an embedding tool added to one model over to another formulation of the same assets."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.builder import Builder
from rpdsl.model.formulation import Formulation


def with_additions(
    target: Formulation, source: Formulation | None, names: Collection[str] | None = None
) -> Formulation:
    """`target` with the additions of `source` that have these names, or all of them.

    Weights, cash and cost are shared. Any other column that the additions use is made anew.
    """
    chosen = [added for added in (source.added if source else ()) if names is None or added.name in names]
    if source is None or not chosen:
        return target
    program, shared = source.program, len(source.problem.assets) + 2
    rows = np.array([row for added in chosen for row in added.rows], dtype=np.intp)
    matrix = program.matrix[rows]
    own = np.unique(matrix.indices[matrix.indices >= shared])
    builder = Builder.extending(target.program)
    fresh = builder.variables(len(own), lower=program.lower[own], upper=program.upper[own])
    builder.integer[fresh.columns] = program.integer[own]
    columns = stack([Affine.on_columns(0, shared), fresh])
    values = columns.mapped(matrix[:, np.concatenate([np.arange(shared), own])]) + program.constant[rows]
    cone_of_row = np.repeat(np.arange(len(program.cones)), [cone.size for cone in program.cones])[rows]
    for index in np.unique(cone_of_row):
        part, kind = values[cone_of_row == index], program.cones[index].kind
        if kind == "second_order":
            builder.second_order(part[0], part[1:])
        else:
            (builder.zero if kind == "zero" else builder.nonnegative)(part)
    return replace(target, program=builder.finish()[0])
