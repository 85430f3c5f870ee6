"""The perspective reformulation of a cap ‖v‖ ≤ B, where some entries of v are aᵢwᵢ + cᵢ and zᵢ = 0 forces wᵢ = 0.

Those are the specific risks of a factor model, and cᵢ comes from a benchmark. At every integer point
(aᵢwᵢ + cᵢ)² = aᵢ²wᵢ²/zᵢ + 2aᵢcᵢwᵢ + cᵢ², so the cap is one linear row in new columns sᵢ ≥ aᵢ²wᵢ²/zᵢ and in one
column r for the square of the other entries.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.branch_and_bound.indicators import Indicators
from rpdsl.backends.presolve.bound_propagation import Box
from rpdsl.backends.program import Cone, ConeProgram

_FEWEST_COLUMNS = 120  # a smaller norm is left to `norm_perspective`, which pays only in a long search
_UNIT = 0.01  # of the sᵢ, as a share of B², which makes them about as large as the zᵢ


class Cap(NamedTuple):
    """The `rows` of a `cone` that vary have a length of at most `limit`. Those in `own` have one column each."""

    cone: slice
    rows: np.ndarray
    limit: float
    own: np.ndarray
    indicators: Indicators


class CapCones(NamedTuple):
    """The cones (factor·x[column])² ≤ x[square]·x[binary] of one `cap`, which has become the linear `row`.

    While its indicator is on, factor·x[column] lies within `reach`.
    """

    cap: Cap
    row: int
    square: np.ndarray
    factor: np.ndarray
    reach: Box

    def tangent(self, slope: np.ndarray, box: Box) -> None:
        """Give multipliers to those that vanish in `box`, so that what a column could gain shows in its indicator.

        For any a, square − 2a·factor·column + a²·binary ≥ 0.
        """
        (binary, column), zero = self.cap.indicators, (box.lower == 0) & (box.upper == 0)
        off = zero[self.square] & zero[binary] & zero[column] & (slope[self.square] > 0)
        price, factor = slope[self.square[off]], self.factor[off]
        ratio = (-slope[column[off]] / (2 * price * factor)).clip(
            self.reach.lower[off], self.reach.upper[off]
        )
        slope[self.square[off]] = 0.0
        np.subtract.at(slope, binary[off], price * ratio**2)
        slope[column[off]] += 2 * price * ratio * factor

    def restore(self, duals: np.ndarray, slack: np.ndarray) -> None:
        """Give the original cone, whose rows have the values `slack`, the duals that price it as `row` does."""
        cone, rows, limit, *_ = self.cap
        weight = 2 * duals[self.row] / limit**2
        duals[cone.start], duals[rows] = weight * np.linalg.norm(slack[cone][1:]), -weight * slack[rows]


def find_caps(program: ConeProgram, box: Box, indicators: Indicators) -> Iterator[Cap]:
    """The second-order cones whose head may as well be at its upper bound, since nothing else depends on it."""
    matrix, lengths = program.matrix, np.diff(program.matrix.indptr)
    binary = np.full(len(program.cost), -1)
    binary[indicators.column] = indicators.binary
    for kind, cone in program.curved_cones():
        if kind != "second_order" or cone.stop - cone.start <= _FEWEST_COLUMNS:
            continue
        if (at := _loosest(program, box, cone)) is None:
            continue
        values, tail = program.constant[cone] + matrix[cone] @ at, np.arange(cone.start + 1, cone.stop)
        varies = abs(matrix[tail]) @ (at == 0) > 0
        rows, room = tail[varies], values[0] ** 2 - values[1:][~varies] @ values[1:][~varies]
        single = rows[lengths[rows] == 1]
        column, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
        own, column = single[first][binary[column] >= 0], column[binary[column] >= 0]
        is_plain = not (abs(matrix[rows]) @ abs(at)).any()
        if len(own) >= _FEWEST_COLUMNS and is_plain and values[0] > 0 and room > tolerances.ROUNDING:
            yield Cap(cone, rows, float(np.sqrt(room)), own, Indicators(binary[column], column))


def _loosest(program: ConeProgram, box: Box, cone: slice) -> np.ndarray | None:
    """Zeros, but for the head's column at its upper bound; None unless raising it only loosens the cone."""
    matrix, at = program.matrix, np.zeros(len(program.cost))
    for head in matrix[[cone.start]].indices:
        entries = matrix[:, [head]].toarray().ravel()
        elsewhere = entries != 0
        elsewhere[cone] = False
        is_bound = program.rows("nonnegative") & (np.diff(matrix.indptr) == 1)
        is_curved = program.quadratic is not None and program.quadratic.diagonal()[head] > 0
        if program.cost[head] or is_curved or (elsewhere & ~is_bound).any():
            return None
        if entries[cone.start] < np.linalg.norm(entries[cone][1:]) or not 0 < box.upper[head] < np.inf:
            return None
        at[head] = box.upper[head]
    return at


def split_cap(program: ConeProgram, box: Box, cap: Cap) -> tuple[ConeProgram, CapCones]:
    """The program with new last columns r and s, and with the cone's own rows emptied."""
    (binary, column), old, size = cap.indicators, len(program.cost), len(cap.own)
    pick = sparse.eye_array(old + 1 + size, format="csr")
    matrix, square = program.matrix @ pick[:old], old + 1 + np.arange(size)
    w, z, r, s = pick[column], pick[binary], pick[[old]], pick[square]
    slope = program.matrix.data[program.matrix.indptr[cap.own]] / cap.limit
    shift, others = program.constant[cap.own] / cap.limit, np.setdiff1d(cap.rows, cap.own)
    factor, farthest = abs(slope) / np.sqrt(_UNIT), (1 + abs(shift)) / np.sqrt(_UNIT)
    total = r + sparse.csr_array([np.full(size, _UNIT)]) @ s + sparse.csr_array([2 * slope * shift]) @ w
    small = sparse.vstack([(s + z) / 2, (s - z) / 2, sparse.diags_array(factor) @ w], format="csr")
    kept = np.ones(len(program.constant))
    kept[cap.cone] = 0.0
    blocks = [
        (sparse.diags_array(kept) @ matrix, kept * program.constant),
        (-total, [1 - shift @ shift]),
        (z - sparse.diags_array(farthest**-2) @ s, np.zeros(size)),
        (small[np.arange(3 * size).reshape(3, size).T.ravel()], np.zeros(3 * size)),
        (sparse.vstack([r / 2, r / 2]), [0.5, -0.5]),
        (matrix[others] / cap.limit, program.constant[others] / cap.limit),
    ]
    larger = replace(
        program,
        cost=np.pad(program.cost, (0, 1 + size)),
        quadratic=None
        if program.quadratic is None
        else (pick[:old].T @ program.quadratic @ pick[:old]).tocsc(),
        matrix=sparse.vstack([rows for rows, _ in blocks], format="csr"),
        constant=np.concatenate([constant for _, constant in blocks]),
        cones=(
            *program.cones,
            Cone("nonnegative", 1 + size),
            *[Cone("second_order", 3)] * size,
            Cone("second_order", 2 + len(others)),
        ),
        lower=np.pad(program.lower, (0, 1 + size)),
        upper=np.concatenate([program.upper, [1.0], farthest**2]),
        integer=np.pad(program.integer, (0, 1 + size)),
    )
    reach = Box(*((factor * side[column]).clip(-farthest, farthest) for side in box))
    return larger, CapCones(cap, len(program.constant), square, factor, reach)
