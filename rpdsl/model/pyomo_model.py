"""From a cone program to a Pyomo model."""

from __future__ import annotations

import math

import numpy as np
from pyomo.core import Binary, ConcreteModel, Integers, Set, Var
from pyomo.core.base.var import VarData

from rpdsl.backends.program import ConeProgram
from rpdsl.model.layout import Layout
from rpdsl.model.pyomo_rows import PYOMO_LOCK, Arrays, CompiledRows


def to_pyomo(program: ConeProgram, layout: Layout) -> ConcreteModel:
    """A model with one Var for each run of the layout, and all else as arrays in `model.compiled`."""
    with PYOMO_LOCK:
        model = ConcreteModel(name="rpdsl")
        columns: list[VarData] = [None] * len(program.cost)
        for run in layout.variables:
            variable = Var() if run.scalar else Var(Set(initialize=run.labels or range(run.size), dimen=1))
            model.add_component(run.name, variable)
            columns[run.start : run.start + run.size] = variable.values()
        unnamed = [position for position, column in enumerate(columns) if column is None]
        if unnamed:
            model.auxiliary = Var(range(len(unnamed)))
            for position, column in zip(unnamed, model.auxiliary.values(), strict=True):
                columns[position] = column
        _restrict(columns, program)
        model.compiled = CompiledRows(Arrays(program, layout), columns)
    return model


def _restrict(columns: list[VarData], program: ConeProgram) -> None:
    for column, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        if lower != -math.inf:
            column.lower = lower
        if upper != math.inf:
            column.upper = upper
    binary = (program.lower == 0) & (program.upper == 1)
    for position in np.flatnonzero(program.integer).tolist():
        columns[position].domain = Binary if binary[position] else Integers
