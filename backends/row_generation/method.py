"""Solve on the scenarios in or near the tail, add those that the answer violates, and repeat.

The first rows are the worst at the point of least variance. A relaxation is solved only roughly while it still
lacks rows. The last answer is checked against the optimality conditions of the whole program, in which the rows
left out have a dual of zero; if it fails them, the caller solves the whole program instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.block_angular.interior_point import Iterate, converged, if_optimal, iterates
from rpdsl.backends.clarabel_adapter import estimate, solve_continuous
from rpdsl.backends.clock import Clock
from rpdsl.backends.entries import PlainProgram
from rpdsl.backends.interface import Solution
from rpdsl.backends.program import ConeProgram
from rpdsl.backends.row_generation.newton import CutSystem
from rpdsl.backends.row_generation.relaxation import Relaxation
from rpdsl.backends.row_generation.tables import Table, Tables, scenario_tables
from rpdsl.backends.threads import one_blas_thread

_MOST_ROUNDS = 60
_FIRST_TAILS = 1.4  # the first relaxation has so many times the rows of the tail
_ROWS_FOR_EACH_COLUMN = 3  # and so many more for each dense column
_LOOKAHEAD = 2  # so many rows enter for each that is violated
_ROUGH = 1e-2  # from this error on, an iterate shows which rows are missing
_SAMPLE = 10_000  # rows for the variance of the start
_START_ACCURACY = 1e-4


def solve_by_row_generation(program: ConeProgram, clock: Clock) -> Solution | None:
    """The optimum, or a proof that there is no point; None if there is no table, or the method reached neither."""
    if (found := scenario_tables(program)) is None or (program.lower > program.upper).any():
        return None
    with one_blas_thread, np.errstate(all="ignore"):
        search = _Search(program, found, clock)
        for _ in range(_MOST_ROUNDS):
            relaxation = Relaxation(program, found, search.chosen)
            solution = search.solve(relaxation)
            if search.chosen is relaxation.chosen:
                break
            if clock.expired:
                return Solution(clock.status)
        else:
            return None
        if solution.status == "infeasible":
            return solution
        if solution.x is None or solution.duals is None:
            return Solution(clock.status) if clock.expired else None
        return if_optimal(program, relaxation.whole_point(solution.x), relaxation.whole_duals(solution.duals))


class _Search:
    """`chosen` is replaced whenever rows enter."""

    def __init__(self, program: ConeProgram, found: Tables, clock: Clock) -> None:
        self._found, self._clock = found, clock
        self.chosen = [np.zeros((2, 0), dtype=np.intp) for _ in found.tables]
        outline = Relaxation(program, found, self.chosen)
        self._guess = _least_variance(outline, found, clock)
        point = np.append(self._guess[outline.dense], 1.0)
        weights = abs(program.cost) + abs(program.matrix[found.other_rows]).sum(axis=0)
        self._batches = [
            int(_FIRST_TAILS * _tail(program, found, table, weights))
            + _ROWS_FOR_EACH_COLUMN * len(found.dense)
            for table in found.tables
        ]
        self.chosen = [
            _least(*table.slack(point), batch)
            for table, batch in zip(found.tables, self._batches, strict=True)
        ]

    def solve(self, relaxation: Relaxation) -> Solution:
        """Solve the relaxation, or stop as soon as it is seen to lack rows. Clarabel takes it if our method fails."""
        system = CutSystem(relaxation)

        def until_rows_enter() -> Iterator[Iterate]:
            checked = _ROUGH
            for iterate in iterates(system, system, system.start(self._guess)):
                if iterate.error < checked:
                    checked = iterate.error / 30
                    if self._admit(relaxation, system.point(iterate.x), iterate.error):
                        return
                yield iterate

        best = converged(until_rows_enter(), self._clock)
        if self.chosen is not relaxation.chosen:
            return Solution("numerical")
        if best is None:
            solution = solve_continuous(relaxation.program(), self._clock)
        else:
            solution = Solution("optimal", system.point(best.x), duals=system.duals(best.z))
        if solution.x is not None:
            self._admit(relaxation, solution.x, 0.0)
        return solution

    def _admit(self, relaxation: Relaxation, x: np.ndarray, error: float) -> bool:
        """Add the cuts that x violates by more than its own error, and the nearest of the others."""
        point, whole = np.append(x[relaxation.dense], 1.0), relaxation.whole_point(x)
        chosen, is_violated = [], False
        for table, old, batch in zip(self._found.tables, self.chosen, self._batches, strict=True):
            slack, peaks = table.slack(point)
            if table.excess is not None:
                slack += whole[table.excess]
            slack[old[0][peaks[old[0]] == old[1]]] = np.inf
            violated = int((slack < -max(error, tolerances.EPSILON)).sum())
            is_violated |= violated > 0
            count = min(_LOOKAHEAD * violated + len(point), batch) if violated else 0
            chosen.append(np.hstack([old, _least(slack, peaks, count)]))
        if is_violated:
            self.chosen, self._guess = chosen, x
        return is_violated


def _least(slack: np.ndarray, peaks: np.ndarray, count: int) -> np.ndarray:
    """The rows of least finite slack, over their peaks."""
    rows = np.sort(slack.argpartition(min(count, len(slack) - 1))[:count])
    rows = rows[slack[rows] < np.inf]
    return np.array([rows, peaks[rows]])


def _tail(program: ConeProgram, found: Tables, table: Table, weights: np.ndarray) -> float:
    """How many excesses weigh as much, in the objective and the other rows, as the threshold that they exceed."""
    if table.excess is None:
        return 0.0
    first, last = table.entries[[0, -1], :-1]
    is_threshold = (first > 0) & np.isclose(first, last) & (program.lower[found.dense] == -np.inf)
    weight = (weights[found.dense] / first)[is_threshold].max(initial=0.0)
    each = weights[table.excess].mean()
    return min(weight / each, len(table.excess)) if weight > 0 and each > 0 else len(table.excess) / 2


def _least_variance(relaxation: Relaxation, found: Tables, clock: Clock) -> np.ndarray:
    """The point at which the first table's rows vary least, within the other rows."""
    table, outline = found.tables[0], relaxation.outline
    rows = table.entries[:_SAMPLE] if table.chain is None else np.diff(table.chain.sums[:_SAMPLE], axis=0)
    mean = rows.mean(axis=0)
    covariance = (rows.T @ rows / len(rows) - np.outer(mean, mean))[:-1, :-1]
    quadratic = _START_ACCURACY * np.eye(len(outline.cost))
    quadratic[np.ix_(relaxation.dense, relaxation.dense)] += covariance / (
        covariance.diagonal().mean() or 1.0
    )
    start = replace(outline, cost=np.zeros(len(quadratic)), quadratic=sparse.csc_array(quadratic))
    x = estimate(PlainProgram.of(start), clock, _START_ACCURACY).x
    return np.ones(len(quadratic)) if x is None else x
