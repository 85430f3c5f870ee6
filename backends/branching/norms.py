"""A stronger form of a norm ‖Mw‖ when only so many of the w may be switched on.

Split ‖Mw‖² = ‖Rw‖² + Σ dᵢwᵢ². With τ = ‖Mw‖ and ζᵢ = zᵢ·τ, every whole point satisfies

    ‖Rw‖² ≤ s₀·τ,   dᵢwᵢ² ≤ sᵢ·ζᵢ,   s₀ + Σ sᵢ ≤ τ,   ζᵢ ≤ τ,

and a limit Σ zᵢ ≤ k, multiplied by τ, becomes Σ ζᵢ ≤ k·τ. All of this is convex, and it charges a point
for spreading over more than k columns.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpdsl.backends.branching.switches import Count
from rpdsl.backends.program import Cone, ConeProgram
from rpdsl.backends.propagation import Box


class Norm(NamedTuple):
    """The `rows` of a second-order cone that are M·x[columns], with gram = MᵀM; `binaries` switch them."""

    rows: np.ndarray
    columns: np.ndarray
    binaries: np.ndarray
    gram: sparse.csr_array


class SmallCones(NamedTuple):
    """The cones (factor·x[column])² ≤ x[square]·x[share] of one norm. Each vanishes when its switch is off."""

    square: np.ndarray
    share: np.ndarray
    column: np.ndarray
    factor: np.ndarray
    binary: np.ndarray
    length: int

    def fractions(self, x: np.ndarray) -> np.ndarray:
        """How far each switch is on, as ζ/τ. Its binary is tied too loosely to tell, short of 0 or 1."""
        on = (x[self.share] / max(x[self.length], 1e-12)).clip(0.0, 1 - 1e-3)
        return np.where(abs(x[self.column]) > 1e-6, on, 0.0)

    def tangent(self, slope: np.ndarray, box: Box) -> None:
        """Give multipliers to those that vanish in `box`, to bring the slope on their columns towards zero.

        For any a, square − 2a·factor·column + a²·share ≥ 0.
        """
        zero = (box.lower == 0) & (box.upper == 0)
        off = zero[self.square] & zero[self.share] & zero[self.column] & (slope[self.square] > 0)
        square, share, column, factor = (
            part[off] for part in (self.square, self.share, self.column, self.factor)
        )
        price = slope[square]
        most = np.sqrt(slope[share].clip(0) / price)
        ratio = (-slope[column] / (2 * price * factor)).clip(-most, most)
        slope[square] = 0.0
        slope[share] -= price * ratio**2
        slope[column] += 2 * price * ratio * factor


def find_norms(program: ConeProgram, count: Count) -> list[Norm]:
    """The parts of cones that depend on the counted columns alone, and on more of them than may be on."""
    others = np.ones(len(program.cost))
    others[count.column] = 0.0
    pure = (
        (abs(program.matrix) @ others == 0) & (program.constant == 0) & (np.diff(program.matrix.indptr) > 0)
    )
    norms = []
    for kind, cone in program.curved_cones():
        rows = cone.start + 1 + np.flatnonzero(pure[cone][1:])
        if kind == "second_order" and len(rows) > count.most:
            used = np.isin(count.column, program.matrix[rows].indices)
            block = program.matrix[rows][:, count.column[used]]
            if count.most < used.sum() <= len(rows):
                norms.append(Norm(rows, count.column[used], count.binary[used], (block.T @ block).tocsr()))
    return norms


def split_norm(
    program: ConeProgram, box: Box, norm: Norm, diagonal: np.ndarray, most: float
) -> tuple[ConeProgram, SmallCones]:
    """The program with new last columns τ, s₀, s and ζ, and with τ in the place of the norm's rows."""
    old, size = len(program.cost), len(norm.columns)
    width = old + 2 + 2 * size
    square, share = old + 2 + np.arange(size), old + 2 + size + np.arange(size)
    pick = sparse.eye_array(width, format="csr")
    w, z, s, zeta = pick[norm.columns], pick[norm.binaries], pick[square], pick[share]
    tau, rest, taus = pick[[old]], pick[[old + 1]], pick[np.full(size, old)]
    total = sparse.csr_array(np.ones((1, size)))
    reach = np.maximum(-box.lower, box.upper)[norm.columns]
    longest = float(np.sqrt(reach @ abs(norm.gram) @ reach))
    unit = 0.1 / most  # s is kept in this unit, which makes it about as large as ζ
    factor = np.sqrt(diagonal / unit)

    linear = [
        (tau - rest - unit * total @ s, 0.0),
        (most * tau - total @ zeta, 0.0),
        (taus - zeta, 0.0),
        (zeta / unit - s, 0.0),
        (longest * z - zeta, 0.0),
        (zeta - taus - longest * z, longest),
    ]
    small = sparse.vstack([(s + zeta) / 2, (s - zeta) / 2, sparse.diags_array(factor) @ w], format="csr")
    small = small[np.arange(3 * size).reshape(3, size).T.ravel()]
    remainder = norm.gram.toarray() - np.diag(diagonal)
    left = np.flatnonzero(remainder.any(axis=0))
    root = sparse.csr_array(np.linalg.cholesky(remainder[np.ix_(left, left)]).T) @ w[left]
    blocks = [*linear, (small, 0.0), (sparse.vstack([(rest + tau) / 2, (rest - tau) / 2, root]), 0.0)]

    kept = np.ones(len(program.constant))
    kept[norm.rows] = 0.0
    in_place = sparse.csr_array(([1.0], ([norm.rows[0]], [old])), shape=(len(kept), width))
    matrix = sparse.diags_array(kept) @ program.matrix @ pick[:old] + in_place
    added = width - old
    larger = replace(
        program,
        cost=np.pad(program.cost, (0, added)),
        quadratic=None
        if program.quadratic is None
        else (pick[:old].T @ program.quadratic @ pick[:old]).tocsc(),
        matrix=sparse.vstack([matrix, *(rows for rows, _ in blocks)], format="csr"),
        constant=np.concatenate(
            [program.constant, *(np.full(rows.shape[0], value) for rows, value in blocks)]
        ),
        cones=(
            *program.cones,
            Cone("nonnegative", 2 + 4 * size),
            *[Cone("second_order", 3)] * size,
            Cone("second_order", 2 + len(left)),
        ),
        lower=np.pad(program.lower, (0, added)),
        upper=np.concatenate([program.upper, [longest, longest], np.full(2 * size, np.inf)]),
        integer=np.pad(program.integer, (0, added)),
    )
    return larger, SmallCones(square, share, norm.columns, factor, norm.binaries, old)
