"""From a Pyomo model, with whatever an embedding tool added to it, back to a cone program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from rpdsl.backends.program import Cone, ConeProgram
from rpdsl.cones.builder import widened
from rpdsl.errors import SpecError
from rpdsl.model.pyomo.algebra import ConeRows, Unreadable, bounds_of, cone_rows
from rpdsl.model.pyomo.loading import core
from rpdsl.model.pyomo.rows import PYOMO_LOCK, CompiledRows, compiled_rows

_FORMS = (
    "write it as linear, as convex quadratic, as `sqrt(sum of squares) <= linear`, "
    "or as `sum of squares <= t**2` with a lower bound of 0 on t"
)


@dataclass(frozen=True)
class Added:
    """A constraint, bound, domain or fixing that the spec did not put in the model.

    `rows` are its rows in the program: whole cones, or none for a change of domain or a loosened bound.
    A linear row is the constraint as written divided by `scale`.
    """

    name: str
    rows: range
    scale: float = 1.0


@dataclass(frozen=True)
class _Limit:
    """What one column must satisfy."""

    name: str
    column: int
    lower: float = -math.inf
    upper: float = math.inf
    whole: bool = False

    def holds(self, x: np.ndarray, tolerance: float) -> bool:
        found = float(x[self.column])
        slack = tolerance * max(1.0, abs(found))
        inside = self.lower - slack <= found <= self.upper + slack
        return inside and (not self.whole or abs(found - round(found)) <= tolerance)


@dataclass(frozen=True, eq=False)
class _Rule:
    """An added constraint, with the rows whose size says how large a miss is only rounding."""

    name: str
    constraint: Any
    rows: ConeRows

    def holds(self, tolerance: float) -> bool:
        lower, body, upper = self.constraint.to_bounded_expression(evaluate_bounds=True)
        found = core.value(body, exception=False)
        if found is None:
            return False
        size = self.rows.scale
        if self.rows.squared:
            size *= max(1.0, *(abs(variable.value) for variable in self.rows.variables)) ** 2
        slack = tolerance * max(size, abs(found))
        return (lower is None or found.real >= lower - slack) and (
            upper is None or found.real <= upper + slack
        )


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as a program: the compiled columns and rows first and in their order, then the added ones.

    `columns` holds the Pyomo variable of each column.
    """

    program: ConeProgram
    added: tuple[Added, ...]
    columns: list[Any] = field(repr=False)
    _limits: tuple[_Limit, ...] = field(default=(), repr=False)
    _rules: tuple[_Rule, ...] = field(default=(), repr=False)

    def store(self, x: np.ndarray) -> None:
        """Make x, one entry a column, the values of the model's variables. Fixed ones keep theirs."""
        with PYOMO_LOCK:
            for column, number in zip(self.columns, x.tolist(), strict=True):
                if not column.fixed:
                    column.set_value(number, skip_validation=True)

    def broken(self, x: np.ndarray, tolerance: float) -> list[str]:
        """The names of the additions that x misses by more than `tolerance`, relative to their size.

        Constraints are evaluated by Pyomo as they were written, not from the rows made of them.
        """
        names = [limit.name for limit in self._limits if not limit.holds(x, tolerance)]
        if self._rules:
            with PYOMO_LOCK:
                before = [column.value for column in self.columns]
                try:
                    self.store(x)
                    names += [rule.name for rule in self._rules if not rule.holds(tolerance)]
                finally:
                    for column, number in zip(self.columns, before, strict=True):
                        column.set_value(number, skip_validation=True)
        return list(dict.fromkeys(names))


def read_model(model: Any) -> Reading:
    """Read a model made by `to_pyomo`. If nothing was added, `program` is the object it was made from."""
    with PYOMO_LOCK:
        compiled = compiled_rows(model)
        _refuse_other_components(model)
        reader = _Reader(model, compiled)
        if not compiled.columns_untouched():
            for position, variable in enumerate(compiled.columns):
                with _blaming(variable, "variable"):
                    reader.read_changes(position, variable)
        own = {run.name for run in compiled.arrays.layout.variables} | {"auxiliary"}
        for component in model.component_objects(core.Var, active=True):
            if component.name not in own:
                for variable in component.values():
                    reader.column_of(variable)
        for constraint in model.component_data_objects(core.Constraint, active=True):
            if constraint is not compiled:
                with _blaming(constraint, "constraint", _FORMS):
                    reader.read_constraint(constraint)
        return reader.reading()


def _refuse_other_components(model: Any) -> None:
    """Sets, parameters and expressions only matter through constraints; all else that is active has a say."""
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            if kind in (core.Block, core.Constraint, core.Suffix) or not isinstance(
                component, core.base.component.ActiveComponent
            ):
                continue
            if not any(
                part.active for part in (component.values() if component.is_indexed() else [component])
            ):
                continue
            fix = "state it with variables and constraints, or deactivate it"
            if kind is core.Objective:
                fix = "the objective comes from the spec: change it there, and deactivate this one"
            raise SpecError(
                f"the added {kind.__name__} `{component.name}` cannot be solved with a spec", fix=fix
            )


@contextmanager
def _blaming(component: Any, noun: str, fix: str | None = None) -> Iterator[None]:
    try:
        yield
    except Unreadable as reason:
        raise SpecError(f"the {noun} `{component.name}` {reason}", fix=fix) from None
    except (ValueError, TypeError, ArithmeticError) as error:
        raise SpecError(f"the {noun} `{component.name}` cannot be evaluated: {error}") from error


def _is_whole(variable: Any) -> bool:
    if variable.is_continuous() or variable.is_integer():
        return bool(variable.is_integer())
    raise Unreadable("has a domain that is neither a range of numbers nor a range of whole numbers")


def _fixed_value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise Unreadable("is fixed, but not at a number")
    return float(variable.value)


class _Reader:
    """Collects the additions to one model."""

    def __init__(self, model: Any, compiled: CompiledRows) -> None:
        self.model = model
        self.base = base = compiled.arrays.program
        self.columns = list(compiled.columns)
        self.positions: dict[int, int] = {}
        self.lower, self.upper, self.integer = base.lower.tolist(), base.upper.tolist(), base.integer.tolist()
        self.row_count = len(base.constant)
        self.blocks: list[tuple[ConeRows, list[int]]] = []
        self.added: list[Added] = []
        self.limits: list[_Limit] = []
        self.rules: list[_Rule] = []

    def column_of(self, variable: Any) -> int:
        if not self.positions:
            self.positions = {id(column): position for position, column in enumerate(self.columns)}
        if id(variable) not in self.positions:
            with _blaming(variable, "variable"):
                self._add_column(variable)
        return self.positions[id(variable)]

    def _add_column(self, variable: Any) -> None:
        if variable.model() is not self.model:
            raise Unreadable("is used in a constraint but belongs to another model, or to none")
        position = self.positions[id(variable)] = len(self.columns)
        self.columns.append(variable)
        self.lower.append(-math.inf)
        self.upper.append(math.inf)
        self.integer.append(_is_whole(variable))
        lower, upper = bounds_of(variable)
        if lower <= upper:
            self.lower[-1], self.upper[-1] = lower, upper
            self.limits.append(_Limit(f"domain of {variable.name}", position, lower, upper, self.integer[-1]))
        self.read_changes(position, variable)

    def read_changes(self, position: int, variable: Any) -> None:
        """A tighter bound or a fixing becomes a row, which has a price and can be part of a conflict."""
        lower, upper = bounds_of(variable)
        if math.isnan(lower) or math.isnan(upper):
            raise Unreadable("has a bound that is not a number")
        if lower != self.lower[position]:
            tighter = lower > self.lower[position]
            self.lower[position] = min(lower, self.lower[position])
            limit = _Limit(f"lower bound of {variable.name}", position, lower=lower)
            self._limit(limit, [1.0, -lower] if tighter else None)
        if upper != self.upper[position]:
            tighter = upper < self.upper[position]
            self.upper[position] = max(upper, self.upper[position])
            limit = _Limit(f"upper bound of {variable.name}", position, upper=upper)
            self._limit(limit, [-1.0, upper] if tighter else None)
        if (whole := _is_whole(variable)) != self.integer[position]:
            self.integer[position] = whole
            self._limit(_Limit(f"domain of {variable.name}", position, whole=whole), None)
        if variable.fixed:
            number = _fixed_value(variable)
            self._limit(_Limit(f"fixed value of {variable.name}", position, number, number), [1.0, -number])

    def _limit(self, limit: _Limit, row: list[float] | None) -> None:
        self.limits.append(limit)
        first = self.row_count
        if row:
            entries = sparse.csr_array(np.array([row]))
            rows = ConeRows("zero" if limit.lower == limit.upper else "nonnegative", [], entries)
            self._append(rows, [limit.column])
        self.added.append(Added(limit.name, range(first, self.row_count)))

    def read_constraint(self, constraint: Any) -> None:
        for variable in core.expr.identify_variables(constraint.expr):
            self.column_of(variable)
        first, name = self.row_count, constraint.name
        sides = cone_rows(constraint)
        for rows in sides:
            self._append(rows, [self.column_of(variable) for variable in rows.variables])
        if sides:
            self.added.append(Added(name, range(first, self.row_count), sides[0].scale))
            self.rules.append(_Rule(name, constraint, sides[0]))

    def _append(self, rows: ConeRows, columns: list[int]) -> None:
        self.blocks.append((rows, columns))
        self.row_count += rows.entries.shape[0]

    def reading(self) -> Reading:
        program = self._program() if self.added or self.limits else self.base
        return Reading(program, tuple(self.added), self.columns, tuple(self.limits), tuple(self.rules))

    def _program(self) -> ConeProgram:
        base, width = self.base, len(self.columns)
        new_columns = width - len(base.cost)
        parts = [widened(base.matrix, len(base.constant), width + 1)]
        for rows, columns in self.blocks:
            entries = rows.entries
            moved = (entries.data, np.array([*columns, width])[entries.indices], entries.indptr)
            parts.append(sparse.csr_array(moved, shape=(entries.shape[0], width + 1)).sorted_indices())
        stacked = sparse.vstack(parts, format="csr")
        constant = stacked[:, [width]].toarray().ravel()
        constant[: len(base.constant)] = base.constant
        return ConeProgram(
            cost=np.append(base.cost, np.zeros(new_columns)),
            offset=base.offset,
            quadratic=None if base.quadratic is None else widened(base.quadratic.T, width, width).T,
            matrix=stacked[:, :width],
            constant=constant,
            cones=(*base.cones, *(Cone(rows.kind, rows.entries.shape[0]) for rows, _ in self.blocks)),
            lower=np.array(self.lower, dtype=float),
            upper=np.array(self.upper, dtype=float),
            integer=np.array(self.integer, dtype=bool),
        )
