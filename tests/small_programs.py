"""Small cone programs whose optima are known in closed form, and a plain way to solve any such program."""

import itertools
import math
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from rpdsl.backends.program import Cone, ConeProgram
from rpdsl.model.layout import Layout, Variables
from rpdsl.model.pyomo.model import to_pyomo
from rpdsl.model.pyomo.rows import Arrays

INF = math.inf


def program_of(cost, cones=(), lower=-INF, upper=INF, integers=(), quadratic=None, offset=0.0):
    """`cones` holds (kind, rows); each row ends with its constant."""
    size = len(cost)
    rows = np.array([row for _, part in cones for row in part], dtype=float).reshape(-1, size + 1)
    return ConeProgram(
        cost=np.array(cost, dtype=float),
        offset=offset,
        quadratic=None if quadratic is None else sparse.csc_array(np.array(quadratic, dtype=float)),
        matrix=sparse.csr_array(rows[:, :-1]),
        constant=rows[:, -1],
        cones=tuple(Cone(kind, len(part)) for kind, part in cones),
        lower=np.zeros(size) + lower,
        upper=np.zeros(size) + upper,
        integer=np.isin(np.arange(size), integers),
    )


def model_of(program, layout):
    return to_pyomo(Arrays(program, layout))


def budget_model(labels=("A", "B", "C")):
    """Maximise 3a + 2b + c, where a + b + c + cash = 1 and each is between 0 and 1."""
    program = program_of([-3, -2, -1, 0], [("zero", [[1, 1, 1, 1, -1]])], lower=0, upper=1)
    return model_of(
        program, Layout((Variables("weight", 0, 3, labels), Variables("cash", 3, 1, scalar=True)), -1.0)
    )


_DISC = ("second_order", [[0, 0, 2.5], [1, 0, 0], [0, 1, 0]])
_ROOT = math.sqrt(2)

# Name: (program, its least value).
KNOWN = {
    "LP": (program_of([-1, -2], [("nonnegative", [[-1, -1, 4], [0, 0, 1]])], [-1, -INF], [INF, 3]), -7.0),
    "no rows": (program_of([1, -1, 1], lower=[-2, -INF, 4], upper=[INF, -1, 4]), 3.0),
    "no objective": (program_of([0], [("zero", [[1, -1]])]), 0.0),
    "nothing at all": (program_of([0]), 0.0),
    "QP": (program_of([-1, -1], [("zero", [[1, -1, 0]])], quadratic=[[2, 1], [1, 4]]), -0.25),
    "MILP": (
        program_of([-2, -3, -1], [("nonnegative", [[-2, -2, -1, 7.5]])], 0, [1, 5, 0.25], [0, 1]),
        -9.25,
    ),
    "free integer": (
        program_of([1, -1], [("nonnegative", [[1, 0, 2.5], [0, -1, 3.5]])], integers=[0, 1]),
        -5.0,
    ),
    "SOCP": (program_of([-3, 4], [_DISC]), -12.5),
    "QP in a cone": (program_of([-6, -8], [_DISC], quadratic=[[2, 0], [0, 2]]), 2.5**2 - 25),
    "MISOCP": (program_of([-3, -4], [_DISC], -3, 3, [0, 1]), -11.0),
    "EXP": (program_of([-2, 1], [("exponential", [[1, 0, 0], [0, 0, 1], [0, 1, 0]])]), 2 - 2 * math.log(2)),
    # The largest eigenvalue of [[1, 0, 2], [0, 0, 0], [2, 0, 1]] is 3, and y² ≤ 4·1 gives y = 2.
    "SDP": (
        program_of(
            [1, -1],
            [
                (
                    "semidefinite",
                    [[1, 0, -1], [0, 0, 0], [1, 0, 0], [0, 0, -2 * _ROOT], [0, 0, 0], [1, 0, -1]],
                ),
                ("nonnegative", [[0, 1, 9]]),
                ("semidefinite", [[0, 0, 4], [0, _ROOT, 0], [0, 0, 1]]),
            ],
        ),
        1.0,
    ),
}


def minimum(program):
    """(least value, point) by Clarabel, trying every integer from -5 to 5; (inf, None) if infeasible."""
    integers = np.flatnonzero(program.integer)
    best = INF, None
    for numbers in itertools.product(range(-5, 6), repeat=len(integers)):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[integers], upper[integers] = (
            np.maximum(lower[integers], numbers),
            np.minimum(upper[integers], numbers),
        )
        x = _solve(replace(program, lower=lower, upper=upper)) if (lower <= upper).all() else None
        if x is not None and program.objective(x) < best[0]:
            best = program.objective(x), x
    return best


def _solve(program):
    size = len(program.cost)
    makers = {
        "zero": clarabel.ZeroConeT,
        "nonnegative": clarabel.NonnegativeConeT,
        "second_order": clarabel.SecondOrderConeT,
        "exponential": lambda _: clarabel.ExponentialConeT(),
        "semidefinite": lambda rows: clarabel.PSDTriangleConeT(math.isqrt(2 * rows)),
    }
    bounds = np.concatenate([-program.lower, program.upper])
    finite = np.isfinite(bounds)
    matrix = np.vstack([program.matrix.toarray(), np.vstack([np.eye(size), -np.eye(size)])[finite]])
    cones = [makers[kind](rows) for kind, rows in (*program.cones, ("nonnegative", int(finite.sum())))]
    quadratic = np.zeros((size, size)) if program.quadratic is None else program.quadratic.toarray()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    constant = np.concatenate([program.constant, bounds[finite]])
    arrays = sparse.csc_matrix(np.triu(quadratic)), program.cost, sparse.csc_matrix(-matrix), constant
    solution = clarabel.DefaultSolver(*arrays, cones, settings).solve()
    return np.array(solution.x) if "Solved" in str(solution.status) else None
