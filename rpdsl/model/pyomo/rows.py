"""The Pyomo component that keeps a cone program as arrays over real Pyomo variables."""

from __future__ import annotations

import operator
import sys
import threading
from dataclasses import dataclass
from itertools import chain
from typing import Any, NoReturn, TextIO

from rpdsl.backends.program import ConeProgram
from rpdsl.errors import SpecError
from rpdsl.model.layout import Layout
from rpdsl.model.pyomo.loading import core

# Pyomo's expression walkers, writers and plugin registries share state across the process.
PYOMO_LOCK = threading.RLock()

# The public properties cost ten times as much. These only spare their use where nothing was touched.
_SETTINGS = operator.attrgetter("_lb", "_ub", "_domain", "_fixed")


@dataclass(frozen=True, eq=False)
class Arrays:
    """A program and its layout. Nothing changes them, so the clones of a model share them."""

    program: ConeProgram
    layout: Layout

    def __deepcopy__(self, memo: dict[int, Any]) -> Arrays:
        return self


class CompiledRows(core.base.constraint.ScalarConstraint):
    """Every compiled row and cone, and the objective. `columns` holds the variable of each column.

    It is a Constraint whose algebra cannot be read. Several of Pyomo's solver interfaces pass over
    component types that they do not know, and would solve an empty model.
    """

    def __init__(self, arrays: Arrays, columns: list[Any]) -> None:
        super().__init__(rule=core.Constraint.Feasible)
        self.arrays = arrays
        self.columns = columns
        self._as_compiled = self._settings()

    def _settings(self) -> list[Any]:
        return list(chain.from_iterable(map(_SETTINGS, self.columns)))

    def columns_untouched(self) -> bool:
        """True only if no bound or domain of a compiled variable was changed and none was fixed."""
        return all(map(operator.is_, self._settings(), self._as_compiled))

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> NoReturn:
        raise SpecError(
            "this model keeps its rows as arrays, which Pyomo's own solvers and writers cannot read",
            fix='give them `TransformationFactory("rpdsl.expand").create_using(model)`',
        )

    @property
    def expr(self) -> NoReturn:
        self.to_bounded_expression()

    def _pprint(self) -> tuple[Any, ...]:
        program = self.arrays.program
        figures = [program.problem_class, *program.matrix.shape, program.matrix.nnz, self.active]
        header = ("Class", "Rows", "Columns", "Coefficients", "Active")
        return [("Size", 1), ("Active", self.active)], [(None, self)], header, lambda *_: figures

    def display(self, prefix: str = "", ostream: TextIO | None = None) -> None:
        self.pprint(ostream=ostream or sys.stdout, prefix=prefix)


def compiled_rows(model: Any) -> CompiledRows:
    """The model's arrays, provided that they still stand for its compiled part."""
    rows = getattr(model, "compiled", None)
    if not isinstance(rows, CompiledRows) or not (rows.active and model.active):
        raise SpecError(
            "the model's component `compiled`, which holds the spec, was removed, deactivated or expanded",
            fix="compile again, and expand only a copy: `create_using(model)`, not `apply_to(model)`",
        )
    return rows
