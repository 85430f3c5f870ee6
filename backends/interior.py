"""Continuous programs on Clarabel's interior-point method."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from rpdsl.backends.clock import Clock
from rpdsl.backends.interface import Solution
from rpdsl.backends.program import Cone, ConeProgram

ROW_TOLERANCE = 5e-8
"""The most by which a point that is handed back may break a row."""

# Settings to try in turn, until one gives a clear answer.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "static_regularization_constant": 1e-10},
    {"max_step_fraction": 0.8, "static_regularization_constant": 1e-7, "iterative_refinement_max_iter": 30},
    {"chordal_decomposition_enable": False, "min_switch_step_length": 1e-3, "max_step_fraction": 0.7},
)
_LARGE = 20_000
"""From this many coefficients a solve is long enough to be worth watching for the stop event."""


def solve_continuous(program: ConeProgram, clock: Clock, tolerance: float = 1e-9) -> Solution:
    """Solve with wholeness dropped, to `tolerance` in the residuals and the gap."""
    if clock.expired:
        return Solution(clock.status)
    if (program.lower > program.upper).any():
        return Solution("infeasible")
    if not len(program.cost):
        feasible = program.violation(program.cost) <= ROW_TOLERANCE
        point = Solution("optimal", program.cost, program.offset, np.zeros(len(program.constant)))
        return point if feasible else Solution("infeasible")
    if _weight(program) < _LARGE:
        return _solve_with_retries(program, clock, tolerance)
    return clock.wait_for(lambda: _solve_with_retries(program, clock, tolerance))


def estimate(program: ConeProgram, clock: Clock, tolerance: float) -> tuple[bool, np.ndarray, np.ndarray]:
    """One quick, unchecked solve: whether the program looks feasible, a point, and the duals of the rows.

    If it looks infeasible, the duals are the ray that says so.
    """
    quick = {"iterative_refinement_enable": False, "presolve_enable": False, "max_iter": 60}
    answer = _run(_arguments(program), _weight(program) >= _LARGE, clock, tolerance, quick)
    feasible = "PrimalInfeasible" not in str(answer.status)
    return feasible, np.array(answer.x), np.array(answer.z[: len(program.constant)])


def without_objective(program: ConeProgram) -> ConeProgram:
    """The question whether there is any feasible point."""
    return replace(program, cost=np.zeros_like(program.cost), offset=0.0, quadratic=None)


def _weight(program: ConeProgram) -> int:
    """Roughly the entries of the system that each iteration factors."""
    dense = sum(cone.size**2 for cone in program.cones if cone.kind == "semidefinite")
    return program.matrix.nnz + dense + (0 if program.quadratic is None else program.quadratic.nnz)


def _solve_with_retries(program: ConeProgram, clock: Clock, tolerance: float) -> Solution:
    arguments = _arguments(program)
    rows, large = len(program.constant), _weight(program) >= _LARGE
    allowed = max(ROW_TOLERANCE, 10 * tolerance)
    nearly = Solution("numerical")
    for changes in _ATTEMPTS:
        answer = _run(arguments, large, clock, tolerance, changes)
        status = str(answer.status)
        if status == "PrimalInfeasible":
            return Solution("infeasible")
        if status == "DualInfeasible":
            # A ray proves nothing unless there is a point to start it from.
            start = solve_continuous(without_objective(program), clock, tolerance)
            return Solution("unbounded" if start.status == "optimal" else start.status)
        x = np.clip(answer.x, program.lower, program.upper)
        violation = program.violation(x) / max(1.0, abs(x).max() / 10) if np.isfinite(x).all() else np.inf
        gap = abs(answer.obj_val - answer.obj_val_dual) / max(1.0, abs(answer.obj_val))
        error = max(violation, gap, answer.r_dual)
        if error <= 10 * allowed:
            bound = min(answer.obj_val, answer.obj_val_dual) + program.offset
            nearly = Solution("optimal", x, bound, np.array(answer.z[:rows]))
            if error <= allowed:
                return nearly
        elif status == "AlmostPrimalInfeasible" and nearly.x is None:
            nearly = Solution("infeasible")
        if clock.expired or status == "MaxTime":
            return Solution(clock.status, x if violation <= allowed else None)
    return nearly


def _run(
    arguments: tuple[Any, ...], large: bool, clock: Clock, tolerance: float, changes: dict[str, Any]
) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = clock.remaining
    settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = tolerance
    settings.direct_solve_method = "auto" if large else "qdldl"
    settings.max_threads = 1
    for name, value in changes.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(*arguments, settings)
    if large:
        solver.set_termination_callback(lambda _: clock.expired)
    return solver.solve()


def _arguments(program: ConeProgram) -> tuple[Any, ...]:
    """Clarabel's P, q, A, b and cones, where b − Ax lies in the cones. The bounds become the last rows."""
    count, matrix = len(program.cost), program.matrix
    fixed = program.lower == program.upper
    equal = np.flatnonzero(fixed)
    above = np.flatnonzero(np.isfinite(program.lower) & ~fixed)
    below = np.flatnonzero(np.isfinite(program.upper) & ~fixed)
    columns = np.concatenate([equal, above, below])
    signs = np.repeat([-1.0, 1.0], [len(equal) + len(above), len(below)])
    limits = np.concatenate([-program.lower[equal], -program.lower[above], program.upper[below]])
    stacked = sparse.csr_array(
        (
            np.concatenate([-matrix.data, signs]),
            np.concatenate([matrix.indices, columns]),
            np.concatenate([matrix.indptr, matrix.nnz + 1 + np.arange(len(columns))]),
        ),
        shape=(matrix.shape[0] + len(columns), count),
    )
    cones = (*program.cones, Cone("zero", len(equal)), Cone("nonnegative", len(above) + len(below)))
    return (
        _upper_triangle(program.quadratic, count),
        program.cost.tolist(),
        _as_lists(stacked.tocsc()),
        np.concatenate([program.constant, limits]).tolist(),
        [_cone(cone) for cone in cones if cone.size],
    )


def _upper_triangle(quadratic: sparse.csc_array | None, count: int) -> SimpleNamespace:
    if quadratic is None:
        return _lists((count, count), np.zeros(0), np.zeros(0, dtype=int), np.zeros(count + 1, dtype=int))
    if not quadratic.has_canonical_format:
        quadratic = quadratic.copy()
        quadratic.sum_duplicates()
    kept = quadratic.indices <= np.repeat(np.arange(count), np.diff(quadratic.indptr))
    starts = np.concatenate([[0], np.cumsum(kept)])[quadratic.indptr]
    return _lists((count, count), quadratic.data[kept], quadratic.indices[kept], starts)


def _as_lists(matrix: sparse.csc_array) -> SimpleNamespace:
    matrix.sum_duplicates()
    return _lists(matrix.shape, matrix.data, matrix.indices, matrix.indptr)


def _lists(shape: tuple[int, int], data: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> SimpleNamespace:
    """A compressed-column matrix. Clarabel copies entry by entry, which is faster from lists than arrays."""
    return SimpleNamespace(
        shape=shape,
        data=data.tolist(),
        indices=rows.tolist(),
        indptr=starts.tolist(),
        nnz=len(data),
        has_canonical_format=True,
    )


def _cone(cone: Cone) -> Any:
    import clarabel

    match cone.kind:
        case "zero":
            return clarabel.ZeroConeT(cone.size)
        case "nonnegative":
            return clarabel.NonnegativeConeT(cone.size)
        case "second_order":
            return clarabel.SecondOrderConeT(cone.size)
        case "exponential":
            return clarabel.ExponentialConeT()
        case "semidefinite":
            return clarabel.PSDTriangleConeT(int(np.sqrt(2 * cone.size)))
