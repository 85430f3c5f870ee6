"""From a cone program to a Pyomo model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rpdsl.backends.program import ConeProgram
from rpdsl.model.layout import Layout
from rpdsl.model.pyomo import expand as pyomo_expand  # noqa: F401 (registers the transformation)
from rpdsl.model.pyomo.loading import core
from rpdsl.model.pyomo.rows import PYOMO_LOCK, Arrays, CompiledRows


def to_pyomo(program: ConeProgram, layout: Layout) -> Any:
    """A ConcreteModel with one Var for each run of the layout, and all else as arrays in `model.compiled`."""
    with PYOMO_LOCK:
        model = core.ConcreteModel(name="rpdsl")
        columns: list[Any] = [None] * len(program.cost)
        for run in layout.variables:
            variable = (
                core.Var()
                if run.scalar
                else core.Var(core.Set(initialize=run.labels or range(run.size), dimen=1))
            )
            model.add_component(run.name, variable)
            columns[run.start : run.start + run.size] = variable.values()
        unnamed = [position for position, column in enumerate(columns) if column is None]
        if unnamed:
            model.auxiliary = core.Var(range(len(unnamed)))
            for position, column in zip(unnamed, model.auxiliary.values(), strict=True):
                columns[position] = column
        _restrict(columns, program)
        model.compiled = CompiledRows(Arrays(program, layout), columns)
    return model


def _restrict(columns: list[Any], program: ConeProgram) -> None:
    for column, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        if lower != -math.inf:
            column.lower = lower
        if upper != math.inf:
            column.upper = upper
    binary = (program.lower == 0) & (program.upper == 1)
    for position in np.flatnonzero(program.integer).tolist():
        columns[position].domain = core.Binary if binary[position] else core.Integers
