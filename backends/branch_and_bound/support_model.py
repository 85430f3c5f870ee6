"""Reading a `SupportProblem` from a cone program, around a solved relaxation.

It is the quadratic model of the Lagrangian, as in sequential quadratic programming, in the bounded columns on which
the objective or a norm is curved. A norm ‖v‖ with the dual λ counts as λ‖v‖²/(2‖v₀‖), which touches it at the
relaxation's v₀. Free columns that equations define, such as factor exposures, are substituted out. Rows in the
model's columns alone are kept, and every other row is priced by its dual.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.branch_and_bound.indicators import best_indicators
from rpdsl.backends.branch_and_bound.relaxation import Relaxation
from rpdsl.backends.branch_and_bound.support_problem import SupportProblem
from rpdsl.backends.presolve.bound_propagation import Box
from rpdsl.backends.program import ConeProgram

_CANDIDATES = 500  # columns outside the support that a model takes in
_MOST_COLUMNS = 1500
_MOST_ROWS = 400  # more than so many rows of one sort are priced, or if they count, ignored
_SUBSTITUTIONS = 3  # the longest chain of definitions
_RIDGE = 1e-8  # of the mean curvature, which keeps the KKT matrices regular


class Kernel(NamedTuple):
    """A `problem` on some `positions` of the model's columns. It `is_exact` if no price stands in for a row."""

    problem: SupportProblem
    positions: np.ndarray
    is_exact: bool


@dataclass(frozen=True, eq=False)
class SupportModel:
    """The `columns` of a program, each with its indicator in `binary` (or −1) and its bounds while that is `on`.

    Their values w give x = `substitution`·w + `origin`. `kept` and `priced` are masks of the rows, and the
    `slack_columns`, such as cash, are in one row each.
    """

    relaxation: Relaxation
    columns: np.ndarray
    binary: np.ndarray
    on: Box
    substitution: sparse.csr_array
    origin: np.ndarray
    norms: list[slice]
    kept: np.ndarray
    priced: np.ndarray
    slack_columns: np.ndarray
    counts: np.ndarray
    spare: np.ndarray

    @classmethod
    def of(cls, relaxation: Relaxation) -> SupportModel | None:
        """None unless the program is curved in several columns that have indicators."""
        program, box, count = relaxation.program, relaxation.box, len(relaxation.program.cost)
        if len(relaxation.indicators.column) < 3:
            return None
        norms = [
            rows
            for kind, rows in program.curved_cones()
            if kind == "second_order" and rows.stop - rows.start > 3
        ]
        curved = (
            np.zeros(count, dtype=bool) if program.quadratic is None else program.quadratic.diagonal() > 0
        )
        for rows in norms:
            curved[program.matrix[rows].indices] = True
        curved[program.matrix[[rows.start for rows in norms]].indices] = False
        pattern = sparse.csr_array(
            (np.ones(program.matrix.nnz), program.matrix.indices, program.matrix.indptr), program.matrix.shape
        )
        free, moves = np.isinf(program.lower) & np.isinf(program.upper), box.lower < box.upper
        equations = program.rows("zero")
        for _ in range(_SUBSTITUTIONS):
            curved |= (equations & (pattern @ (curved & free) > 0)) @ pattern > 0
        indicators, _ = best_indicators(relaxation.rows, box, relaxation.indicators)
        binary = np.full(count, -1)
        binary[indicators.column] = indicators.binary
        chosen = curved & moves & ~free & ~program.integer & np.isfinite(box.upper - box.lower)
        columns = np.flatnonzero(chosen)
        switches = binary[columns][binary[columns] >= 0]
        if len(switches) < 3 or len(np.unique(switches)) < len(switches):
            return None

        substitution, origin, known, defining = _substitution(
            program, pattern, chosen | ~moves, columns, free
        )
        linear = program.rows("zero", "nonnegative") & ~defining
        is_long = pattern @ (known & moves) > (pattern @ (known & free) == 0)
        slack_columns = ~known & ~program.integer & (np.bincount(pattern.indices, minlength=count) == 1)
        others = ~known & ~slack_columns
        kept = linear & is_long & (pattern @ others == 0)
        # One more column, such as the fees in the budget, is held at its value in the first equation that has it.
        nearly = np.flatnonzero(linear & equations & is_long & (pattern @ others == 1))
        kept[nearly[np.unique(pattern[nearly] @ (others * np.arange(count)), return_index=True)[1]]] = True
        if kept.sum() > _MOST_ROWS:
            kept &= equations
        is_link = linear & ~is_long & (pattern @ (~known & ~program.integer) == 0)
        priced = ~(kept | is_link | defining)
        on = _bounds_when_on(relaxation, columns, binary)
        counts = _counts(relaxation, binary[columns])
        return cls(
            relaxation,
            columns,
            binary[columns],
            on,
            substitution,
            origin,
            norms,
            kept,
            priced,
            slack_columns,
            *counts,
        )

    @property
    def required(self) -> np.ndarray:
        return (self.binary < 0) | (self.relaxation.box.lower[self.binary] > 0)

    def around(self, x: np.ndarray, duals: np.ndarray, support: np.ndarray) -> Kernel:
        """The problem on the mask `support` and the columns that promise most. `duals` may be all zero."""
        program, substitution = self.relaxation.program, self.substitution
        prices, slack = duals * self.priced, program.matrix @ x + program.constant
        reduced_cost = self.relaxation.lagrangian.at(x, prices, with_objective=True)[1]
        # The Hessian is Σ leftᵀ·right over these pairs, which is formed only on the kernel.
        pairs = [] if program.quadratic is None else [(substitution, program.quadratic @ substitution)]
        for rows in self.norms:
            if duals[rows.start] > 0:
                tail = program.matrix[rows.start + 1 : rows.stop] @ substitution
                length = max(float(np.linalg.norm(slack[rows][1:])), tolerances.ZERO)
                pairs.append((tail, tail * (duals[rows.start] / length)))
        w, gradient = x[self.columns], reduced_cost @ substitution
        cost = gradient - sum((right @ w) @ left for left, right in pairs)

        diagonal = sum(left.multiply(right).sum(axis=0) for left, right in pairs) + tolerances.ROUNDING
        slope = gradient - (duals * self.kept) @ program.matrix @ substitution
        entry = (w - slope / diagonal).clip(self.on.lower.clip(max=0), self.on.upper.clip(min=0))
        promise = np.where(entry != 0, diagonal * entry**2, -abs(slope))
        order = np.lexsort((-promise, ~support, ~self.required))
        positions = np.sort(order[: min((support | self.required).sum() + _CANDIDATES, _MOST_COLUMNS)])

        hessian = np.zeros((len(positions),) * 2)
        for left, right in pairs:
            hessian += _product(left[:, positions], right[:, positions])
        hessian[np.diag_indices_from(hessian)] += _RIDGE * hessian.diagonal().mean() + tolerances.ROUNDING
        binary = self.binary[positions]
        problem = SupportProblem(
            hessian,
            cost[positions],
            np.where(binary >= 0, reduced_cost[binary], 0.0),
            self.on.lower[positions],
            self.on.upper[positions],
            *self._kept_rows(x, slack, positions),
            self.counts[:, positions],
            self.spare,
            self.required[positions],
        )
        return Kernel(problem, positions, not self.priced.any())

    def _kept_rows(self, x: np.ndarray, slack: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rows on the kernel, scaled to a largest coefficient of one, and their lower and upper limits."""
        program, box, loose = self.relaxation.program, self.relaxation.box, self.slack_columns
        matrix = program.matrix[np.flatnonzero(self.kept)]
        rows, of_slacks = matrix @ self.substitution, matrix[:, loose]
        target = rows @ x[self.columns] - slack[self.kept]
        rising, falling = of_slacks.maximum(0), of_slacks.minimum(0)
        up, down = (box.upper - x)[loose], (box.lower - x)[loose]
        low, high = target - rising @ up - falling @ down, target - rising @ down - falling @ up
        high[~program.rows("zero")[self.kept]] = np.inf
        dense = rows[:, positions].toarray()
        sizes = np.maximum(abs(dense).max(axis=1), tolerances.ZERO)
        return dense / sizes[:, None], low / sizes, high / sizes


def _product(left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
    """leftᵀ·right, as a dense matrix."""
    dense = np.diff(left.indptr) > 1
    long, short = np.flatnonzero(dense), np.flatnonzero(~dense)
    return np.asarray(
        left[long].toarray().T @ right[long].toarray() + (left[short].T @ right[short]).toarray()
    )


def _substitution(
    program: ConeProgram, pattern: sparse.csr_array, known: np.ndarray, columns: np.ndarray, free: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """x as a matrix times `columns` plus an origin; the `known` columns with those so defined; the defining rows."""
    count, equations = len(known), program.rows("zero")
    substitution, origin = sparse.eye_array(count, format="csr")[:, columns], np.zeros(count)
    known, defining = known.copy(), np.zeros(len(equations), dtype=bool)
    for _ in range(_SUBSTITUTIONS):
        rows = np.flatnonzero(equations & (pattern @ ~known == 1) & (pattern @ (free & ~known) == 1))
        defined, first = np.unique(pattern[rows] @ (~known * np.arange(count)), return_index=True)
        if not len(defined):
            break
        rows, defined = rows[first], defined.astype(int)
        block = program.matrix[rows]
        placed = sparse.csr_array(
            (-1 / (block @ ~known), (defined, np.arange(len(rows)))), (count, len(rows))
        )
        substitution = substitution + placed @ block @ substitution
        origin += placed @ (block @ origin + program.constant[rows])
        known[defined], defining[rows] = True, True
    return substitution, origin, known, defining


def _bounds_when_on(relaxation: Relaxation, columns: np.ndarray, binary: np.ndarray) -> Box:
    """From the rows a·x + b·z + c ≥ 0 in a column and its own indicator."""
    rows, (lower, upper) = relaxation.rows, (side.copy() for side in relaxation.box)
    pairs = np.flatnonzero((rows.total(np.ones(len(rows.row))) == 2)[rows.row]).reshape(-1, 2)
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    own, switch = pairs[binary[rows.column[pairs[:, 0]]] == rows.column[pairs[:, 1]]].T
    limit, is_floor = (
        -(rows.value[switch] + rows.constant[rows.row[own]]) / rows.value[own],
        rows.value[own] > 0,
    )
    np.maximum.at(lower, rows.column[own[is_floor]], limit[is_floor])
    np.minimum.at(upper, rows.column[own[~is_floor]], limit[~is_floor])
    return Box(lower[columns], np.maximum(lower, upper)[columns])


def _counts(relaxation: Relaxation, binary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in integers alone that have several of these indicators, with any other integer at its best."""
    rows, box = relaxation.rows, relaxation.box
    position = np.full(len(box.lower), -1)
    position[binary[binary >= 0]] = np.flatnonzero(binary >= 0)
    own = position[rows.column] >= 0
    counting = (rows.total(own) > 1) & (rows.total(~relaxation.program.integer[rows.column]) == 0)
    counting &= counting.cumsum() <= _MOST_ROWS
    own &= counting[rows.row]
    counts = np.zeros((counting.sum(), len(binary)))
    counts[counting.cumsum()[rows.row[own]] - 1, position[rows.column[own]]] = rows.value[own]
    others = Box(*(np.where(position >= 0, 0.0, side) for side in box))
    return counts, rows.largest(others)[counting] + tolerances.EPSILON
