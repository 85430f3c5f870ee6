"""An ellipsoid that holds every choice of the integers that can beat a cutoff.

With the duals y of the relaxation, the objective at any feasible point is its bound plus terms that are
never negative: the quadratic's excess over its tangent, and y·slack for each row, bound and cone. Below the
cutoff they add up to less than the budget g = cutoff − bound, so each is at least a square:

- a term t between 0 and g is at least t²/g;
- a second-order cone ‖v‖ ≤ s, whose dual has the tail −ρu with ‖u‖ = 1, gives at least ρ(‖v‖ − u·v),
  which is at least ρ‖v − (u·v)u‖²/(2P + g/ρ) wherever u·v ≤ P.

The continuous columns are then removed: by the equations where they can be, else by least squares.
Throughout, a matrix stands for affine functions of (η, k, 1): k the integers, η what the equations leave free.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rpdsl.backends.presolve.bound_propagation import Box
from rpdsl.backends.program import ConeProgram

_MARGIN = 0.004
"""The share of the budget that pays for each group of squares added only to make the ellipsoid finite."""
_FARTHEST = 1e4
"""No continuous column of a program scaled to order one moves further than this."""
ROW_NOISE = 1e-7
_NOTHING = 1e-13


class Ellipsoid(NamedTuple):
    """At a feasible k within the budget: objective ≥ base + ‖root·(k, 1)‖² + Σ (t − t²/budget).

    The sum is over the `terms` t, and over |slope|·(distance from the better bound) for each integer.
    """

    root: np.ndarray
    base: float
    budget: float


class _Curve(NamedTuple):
    """A second-order cone: ρ, v − (u·v)u, u·v, and the most that u·v can be within the bounds."""

    price: float
    across: np.ndarray
    along: np.ndarray
    farthest: float


@dataclass(frozen=True, eq=False)
class Excess:
    """The terms by which the objective exceeds `bound`.

    An integer's own terms add up to |slope|·(distance from its end); it lies within `allowed`. `rows` ≥ 0
    and `terms` involve several integers and nothing else.
    """

    bound: float
    slopes: np.ndarray
    ends: np.ndarray
    allowed: Box
    rows: np.ndarray
    terms: np.ndarray
    _squares: np.ndarray
    _linear: np.ndarray
    _curves: list[_Curve]
    _cone_terms: np.ndarray
    _loose: np.ndarray

    @classmethod
    def of(cls, program: ConeProgram, x: np.ndarray, duals: np.ndarray) -> Excess | None:
        """From a solved relaxation; None if its duals prove nothing. The integers must be bounded."""
        matrix, whole = program.matrix.toarray(), program.integer
        pull = 0.0 if program.quadratic is None else program.quadratic @ x
        reduced_cost = program.cost + pull - duals @ matrix
        bound = program.objective(x) - duals @ (matrix @ x + program.constant)
        bound += Box(program.lower, program.upper).least_change(reduced_cost, x)
        if not np.isfinite(bound):
            return None

        columns, equations = _parametrise(program, matrix, x)
        free = columns.shape[1] - 1 - whole.sum()
        slacks = _plus(matrix @ columns, program.constant)
        plain, above, below = program.rows("nonnegative"), program.lower > -np.inf, program.upper < np.inf
        from_lower, to_upper = _plus(columns, -program.lower)[above], _plus(-columns, program.upper)[below]
        rows = np.vstack([slacks[plain], from_lower, to_upper])
        prices = np.concatenate([duals[plain], reduced_cost.clip(0)[above], (-reduced_cost).clip(0)[below]])
        terms = prices[:, None] * rows

        involved = abs(rows[:, :-1]) > _NOTHING
        settled = ~involved[:, :free].any(axis=1)
        single = settled & (involved.sum(axis=1) <= 1)
        box = Box(program.lower[whole], program.upper[whole])
        gathered = terms[single, free:].sum(axis=0)
        slopes = gathered[:-1]
        ends = np.where(slopes > 0, *box)
        cone_terms = [duals[cone] @ slacks[cone] for _, cone in program.curved_cones()]
        return cls(
            bound=bound + slopes @ ends + gathered[-1],
            slopes=slopes,
            ends=ends,
            allowed=_narrowed(box, rows[single, free:]),
            rows=np.vstack([rows[settled & ~single], equations, -equations])[:, free:],
            terms=terms[settled & ~single, free:],
            _squares=_quadratic_root(program, _plus(columns, -x)),
            _linear=np.vstack(
                [terms[~single & (prices > 1e-7)], slopes[:, None] * _plus(columns[whole], -ends)]
            ),
            _curves=list(_curves(program, matrix, slacks, x, duals)),
            _cone_terms=np.reshape(cone_terms, (-1, columns.shape[1])),
            _loose=_loose(columns[whole], box, equations),
        )

    def ellipsoid(self, budget: float) -> Ellipsoid:
        """For the points within `budget` of the bound."""
        fixed = [self._squares, self._linear / np.sqrt(budget), self._loose * np.sqrt(_MARGIN * budget)]
        fixed = [triangle(np.vstack(fixed))]
        radius = budget * (1 + 3 * _MARGIN)
        farthest = np.array([curve.farthest for curve in self._curves])

        def curved() -> list[np.ndarray]:
            return [
                curve.across * np.sqrt(curve.price / (2 * max(limit, 0.0) + budget / curve.price))
                for curve, limit in zip(self._curves, farthest, strict=True)
            ]

        # A smaller ellipsoid gives smaller limits P, which give a smaller ellipsoid.
        for _ in range(3 if self._curves else 0):
            root = triangle(np.vstack([*fixed, *curved(), self._cone_terms * np.sqrt(0.1 / budget)]))
            along = np.array([curve.along for curve in self._curves])
            spread = linalg.solve_triangular(root[:-1, :-1], along[:, :-1].T, trans="T", check_finite=False)
            reach = np.linalg.norm(spread, axis=0) * np.sqrt(radius + 0.1 * budget)
            farthest = np.minimum(farthest, along[:, -1] - root[:-1, -1] @ spread + reach)
        kept = len(self.ends) + 1
        root = triangle(np.vstack([*fixed, *curved()]))[-kept:, -kept:]
        return Ellipsoid(root, self.bound + budget - radius, budget)


def _parametrise(program: ConeProgram, matrix: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every column as a function of (η, k, 1), and the equations that are left on k alone."""
    whole, zero = program.integer, program.rows("zero")
    continuous = matrix[zero][:, ~whole]
    rest = np.column_stack([matrix[zero][:, whole], program.constant[zero] + continuous @ x[~whole]])
    left, values, right = np.linalg.svd(continuous)
    rank = int((values > 1e-10).sum())
    free = len(right) - rank
    columns = np.zeros((len(x), free + whole.sum() + 1))
    columns[whole, free:-1] = np.eye(whole.sum())
    columns[~whole, :free] = right[rank:].T
    columns[~whole, free:] = -right[:rank].T @ (left[:, :rank].T @ rest / values[:rank, None])
    columns[~whole, -1] += x[~whole]
    return columns, np.pad(left[:, rank:].T @ rest, ((0, 0), (free, 0)))


def _quadratic_root(program: ConeProgram, moves: np.ndarray) -> np.ndarray:
    """Rows whose squares add up to ½·movesᵀ·quadratic·moves."""
    if program.quadratic is None:
        return moves[:0]
    used = np.unique(program.quadratic.indices)
    values, vectors = np.linalg.eigh(program.quadratic.toarray()[np.ix_(used, used)])
    return (vectors * np.sqrt(values.clip(0) / 2)).T @ moves[used]


def _curves(
    program: ConeProgram, matrix: np.ndarray, slacks: np.ndarray, x: np.ndarray, duals: np.ndarray
) -> Iterator[_Curve]:
    box = Box(program.lower, program.upper)
    for kind, cone in program.curved_cones():
        tail = slice(cone.start + 1, cone.stop)
        if kind == "second_order" and (price := float(np.linalg.norm(duals[tail]))) > 1e-9:
            direction = -duals[tail] / price
            along, gradient = direction @ slacks[tail], direction @ matrix[tail]
            farthest = gradient @ x + direction @ program.constant[tail] - box.least_change(-gradient, x)
            yield _Curve(price, slacks[tail] - np.outer(direction, along), along, farthest)


def _loose(integers: np.ndarray, box: Box, equations: np.ndarray) -> np.ndarray:
    """Three groups of rows that limit η, k and the equations on k. The squares of each add up to at most 1."""
    count, width = integers.shape
    halves = (box.upper - box.lower) / 2
    return np.vstack(
        [
            np.eye(width - 1 - count, width) / _FARTHEST,
            _plus(integers, -box.lower - halves) / (halves * np.sqrt(count))[:, None],
            equations / (10 * ROW_NOISE * np.sqrt(max(len(equations), 1))),
        ]
    )


def _plus(functions: np.ndarray, constants: np.ndarray) -> np.ndarray:
    return np.column_stack([functions[:, :-1], functions[:, -1] + constants])


def _narrowed(box: Box, rows: np.ndarray) -> Box:
    """The whole bounds that follow from rows ≥ 0 with one integer each."""
    row, column = np.nonzero(abs(rows[:, :-1]) > _NOTHING)
    slope = rows[row, column]
    limit = -(rows[row, -1] + ROW_NOISE / 10) / slope
    lower, upper = box.lower.copy(), box.upper.copy()
    np.maximum.at(lower, column[slope > 0], np.ceil(limit[slope > 0]))
    np.minimum.at(upper, column[slope < 0], np.floor(limit[slope < 0]))
    return Box(lower, upper)


def triangle(rows: np.ndarray) -> np.ndarray:
    """The square upper triangle R with ‖R·v‖ = ‖rows·v‖."""
    return np.asarray(np.linalg.qr(np.vstack([rows, np.zeros(rows.shape[1])]), mode="r"))
