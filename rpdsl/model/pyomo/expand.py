"""The Pyomo transformation `rpdsl.expand`: from arrays to the plain algebra that other tools read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from scipy import sparse

from rpdsl.backends.program import ConeProgram
from rpdsl.errors import SpecError
from rpdsl.model.pyomo.loading import core
from rpdsl.model.pyomo.rows import PYOMO_LOCK, compiled_rows

# s₁·exp(s₀/s₁) has no value at s₁ = 0, where the cone holds only its limit.
_LEAST_DIVISOR = 1e-9


@core.TransformationFactory.register("rpdsl.expand", doc="Write a compiled spec's arrays as plain algebra.")
class Expand(core.Transformation):
    """The name under which Pyomo knows `expand`."""

    def _apply_to(self, model: Any) -> None:
        expand(model)


def expand(model: Any) -> None:
    """Replace `model.compiled` by the Objective `objective`, in the user's terms, and the Block `expanded`.

    `expanded.row[i]` is row i of the program. A row of a curved cone defines a Var `expanded.entry[i]`,
    and `expanded.cone[i]` is the cone that starts there: Σ entry² ≤ head² with head ≥ 0 is the form in which
    solvers recognise a second-order cone.
    """
    with PYOMO_LOCK:
        compiled = compiled_rows(model)
        program, columns = compiled.arrays.program, compiled.columns
        if "semidefinite" in program.features:
            raise SpecError(
                "this model has a semidefinite cone, which Pyomo's algebra cannot state",
                fix="export it to a .cbf file",
            )
        for name in ("objective", "expanded"):
            if hasattr(model, name):
                raise SpecError(f"expanding the model needs the name `{name}`", fix=f"rename your `{name}`")
        model.del_component(compiled)
        model.expanded = core.Block()
        _add_rows(model.expanded, program, columns)
        scale = compiled.arrays.layout.objective_scale
        model.objective = _objective(program, columns, scale, model.expanded.zero)


def _add_rows(block: Any, program: ConeProgram, columns: list[Any]) -> None:
    # Writers and solvers differ on a row or objective with no variable in it, so those get this one.
    block.zero = core.Var(bounds=(0, 0), initialize=0)
    block.entry = core.Var(core.NonNegativeIntegers, dense=False)
    block.row = core.Constraint(core.NonNegativeIntegers)
    block.cone = core.Constraint(core.NonNegativeIntegers)
    constants, start = program.constant.tolist(), 0
    for kind, size in program.cones:
        rows = range(start, start + size)
        start += size
        is_linear = kind in ("zero", "nonnegative") or size == 1
        for row in rows:
            terms = _terms(program.matrix, row, columns)
            if not is_linear:
                terms.append(-1.0 * block.entry[row])
            body = core.expr.LinearExpression(terms or [block.zero])
            is_floor = is_linear and kind != "zero"
            block.row[row] = body >= -constants[row] if is_floor else body == -constants[row]
        if size and not is_linear:
            add_cone = _second_order if kind == "second_order" else _exponential
            block.cone[rows[0]] = add_cone([block.entry[row] for row in rows])


def _terms(matrix: sparse.csr_array, row: int, columns: Sequence[Any]) -> list[Any]:
    stored = slice(matrix.indptr[row], matrix.indptr[row + 1])
    pairs = zip(matrix.data[stored].tolist(), matrix.indices[stored].tolist(), strict=True)
    term = core.expr.MonomialTermExpression
    return [term((coefficient, columns[column])) for coefficient, column in pairs if coefficient]


def _second_order(entries: list[Any]) -> Any:
    head, *tail = entries
    head.setlb(0)
    return core.quicksum(entry**2 for entry in tail) <= head**2


def _exponential(entries: list[Any]) -> Any:
    exponent, divisor, ceiling = entries
    divisor.setlb(_LEAST_DIVISOR)
    divisor.set_value(1.0)
    ceiling.setlb(0)
    return divisor * core.exp(exponent / divisor) <= ceiling


def _objective(program: ConeProgram, columns: list[Any], scale: float, zero: Any) -> Any:
    terms = _terms(sparse.csr_array(scale * program.cost[None, :]), 0, columns)
    if program.quadratic is not None:
        upper = sparse.triu(scale * program.quadratic, format="coo")
        for row, column, entry in zip(
            upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True
        ):
            terms.append((entry / 2 if row == column else entry) * columns[row] * columns[column])
    total = core.quicksum(terms or [zero]) + float(scale * program.offset)
    return core.Objective(expr=total, sense=core.maximize if scale < 0 else core.minimize)
