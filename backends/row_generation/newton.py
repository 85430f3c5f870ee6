"""The relaxed program as the interior-point method needs it, with its Newton system.

Each excess stands in its own cuts, its bound, and a few long rows. So all are eliminated by a diagonal, which
leaves one dense system in the other columns, at the cost of one product of the cuts with themselves.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rpdsl.backends.block_angular.cones import Cones, Scaling
from rpdsl.backends.block_angular.structure import with_bounds_as_rows
from rpdsl.backends.row_generation.relaxation import Relaxation

_REGULARISATION = 1e-11  # on the diagonal; iterative refinement takes it out again
_CLEARANCE, _GAP = 1.0, 100.0  # of the start: its least slack, and the sum of slacks times duals
_SHORT_ROW = 6  # entries; longer rows are multiplied as a dense matrix


class CutSystem:
    """`Operators` and `NewtonSystem` over the relaxation's columns that are not fixed, with the excesses last."""

    def __init__(self, relaxation: Relaxation) -> None:
        program, count = relaxation.outline, len(relaxation.cuts)
        self._free = free = np.flatnonzero(program.lower < program.upper)
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        self._matrix, self.constant, self.cones, self._rows = with_bounds_as_rows(program, free)
        self.cost, self._quadratic = program.cost[free], None
        if program.quadratic is not None:
            self.cost = self.cost + (program.quadratic @ self._fixed)[free]
            self._quadratic = program.quadratic[:, free][free]
        self._others = others = len(free) - relaxation.excesses

        # The cuts go in after the other inequalities.
        is_free = np.isin(relaxation.dense, free)
        self._dense = free.searchsorted(relaxation.dense[is_free])
        self._cuts = np.ascontiguousarray(relaxation.cuts[:, :-1][:, is_free])
        constant = relaxation.cuts @ np.append(self._fixed[relaxation.dense], 1.0)
        linear, height = self.cones.nonnegative, len(self.constant)
        self._at = at = slice(linear.stop, linear.stop + count)
        has_excess = np.flatnonzero(relaxation.owners >= 0)
        self._owned = sparse.csr_array(
            (np.ones(len(has_excess)), (has_excess, relaxation.owners[has_excess])),
            (count, len(free) - others),
        )
        self._owners, self._gather = relaxation.owners, self._owned.T.tocsr()
        self._shares_excess = len(has_excess) > relaxation.excesses
        excesses = sparse.hstack([sparse.csr_array((count, others)), self._owned], format="csr")
        self._matrix = sparse.vstack(
            [self._matrix[: at.start], excesses, self._matrix[at.start : height]], format="csr"
        )
        self._transposed = self._matrix.T.tocsr()
        self.constant = np.insert(self.constant, at.start, constant)
        self._rows = np.where(self._rows >= at.start, self._rows + count, self._rows)
        curved = [slice(cone.start + count, cone.stop + count) for cone in self.cones.second_order]
        self.cones = Cones(self.cones.zero, slice(linear.start, at.stop), curved)
        self._classify_rows()

    def _classify_rows(self) -> None:
        """Equalities, and rows that join excesses to other columns, keep their multipliers in the dense system."""
        left, right = self._matrix[:, : self._others], self._matrix[:, self._others :]
        lengths, excesses = np.diff(left.indptr), np.diff(right.indptr)
        is_long = (excesses > 0) & (lengths + excesses > 1)
        is_long[self.cones.zero] = True
        self._long = np.flatnonzero(is_long)
        self._long_entries = self._matrix[self._long].toarray()
        self._wide = np.flatnonzero(~is_long & (lengths > _SHORT_ROW))
        self._wide_entries = left[self._wide].toarray()
        self._short = np.flatnonzero(~is_long & (lengths > 0) & (lengths <= _SHORT_ROW))
        short = left[self._short]
        self._short_entries, self._short_transposed = short, short.T.tocsr()
        self._excess_squares = right.power(2).T.tocsr()

    def start(self, guess: np.ndarray) -> tuple[np.ndarray, ...]:
        """A point at `guess` for the other columns, with slacks clear of zero and duals that centre them."""
        x, linear = np.zeros(len(self.cost)), self.cones.nonnegative
        x[: self._others] = guess[self._free[: self._others]]
        owned = self._owners >= 0
        np.maximum.at(
            x[self._others :], self._owners[owned], -(self.times(x) + self.constant)[self._at][owned]
        )
        x[self._others :] += _CLEARANCE
        rows = self.times(x) + self.constant
        s = self.cones.identity(len(rows))
        z = s.copy()
        s[linear] = np.maximum(abs(rows[linear]), _CLEARANCE)
        z[linear] = 1 / s[linear]
        return x, s, z * (_GAP / self.cones.degree)

    def point(self, x: np.ndarray) -> np.ndarray:
        """An iterate's x over all the relaxation's columns."""
        point = self._fixed.copy()
        point[self._free] = x
        return point

    def duals(self, z: np.ndarray) -> np.ndarray:
        """An iterate's z over the outline's rows, and then the cuts."""
        return np.concatenate([np.where(self._rows >= 0, z[self._rows], 0.0), z[self._at]])

    def times(self, x: np.ndarray) -> np.ndarray:
        product = self._matrix @ x
        product[self._at] += self._cuts @ x[self._dense]
        return product

    def transposed_times(self, z: np.ndarray) -> np.ndarray:
        product = self._transposed @ z
        product[self._dense] += z[self._at] @ self._cuts
        return product

    def quadratic_times(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x)) if self._quadratic is None else self._quadratic @ x

    def factor(self, scaling: Scaling) -> None:
        from scipy.linalg.lapack import dgetrf

        others, long = self._others, self._long
        self._weights = weights = scaling.diagonal.copy()
        slack = np.divide(
            1.0, weights[long], out=np.full(len(long), _REGULARISATION), where=weights[long] > 0
        )
        weights[long] = 0.0
        self._terms = [(cone, *term) for cone, each in scaling.second_order for term in each.low_rank_terms()]
        vectors = [term @ self._matrix[cone] for cone, term, _ in self._terms]
        border = np.vstack([self._long_entries, *vectors])
        slack = np.concatenate([slack, [size for _, _, size in self._terms]])

        on_cuts, off_cuts = weights[self._at], weights.copy()
        off_cuts[self._at] = 0.0
        on_bounds = self._excess_squares @ off_cuts
        self._diagonal = on_bounds + self._gather @ on_cuts
        hessian = self._of_other_rows(weights)
        hessian[np.ix_(self._dense, self._dense)] += self._of_cuts(on_cuts, on_bounds)

        self._border_excesses = border[:, others:]
        through, mixed = self._border_excesses / self._diagonal, border[:, :others].copy()
        for row, entries in zip(mixed, through, strict=True):
            if entries.any():
                row[self._dense] -= (on_cuts * (self._owned @ entries)) @ self._cuts
        corner = -np.diag(slack) - through @ self._border_excesses.T
        system = np.block([[hessian, mixed.T], [mixed, corner]])
        self._unit = 1 / np.sqrt(np.abs(system).max(axis=1))
        self._factors = dgetrf(system * np.outer(self._unit, self._unit))[:2]

    def _of_other_rows(self, weights: np.ndarray) -> np.ndarray:
        """Q + AᵀW⁻²A over the short and the wide rows."""
        short = self._short_entries.copy()
        short.data *= weights[self._short].repeat(np.diff(short.indptr))
        hessian = (self._short_transposed @ short).toarray()
        wide = self._wide_entries * np.sqrt(weights[self._wide])[:, None]
        hessian += wide.T @ wide
        if self._quadratic is not None:
            hessian += self._quadratic[: self._others, : self._others].toarray()
        hessian[np.diag_indices(self._others)] += _REGULARISATION
        return hessian

    def _of_cuts(self, on_cuts: np.ndarray, on_bounds: np.ndarray) -> np.ndarray:
        """The cuts' part once the excesses are eliminated, as a sum of squares so that nothing cancels."""
        if not self._shares_excess:
            left = np.append(on_bounds / self._diagonal, 1.0)[self._owners]
            scaled = self._cuts * np.sqrt(on_cuts * left)[:, None]
            return scaled.T @ scaled
        gather = self._gather.copy()
        gather.data = on_cuts[gather.indices] / self._diagonal[self._owners[gather.indices]]
        means = gather @ self._cuts
        scaled = self._cuts - self._owned @ means
        scaled *= np.sqrt(on_cuts)[:, None]
        means *= np.sqrt(on_bounds)[:, None]
        return scaled.T @ scaled + means.T @ means

    def solve(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
        from scipy.linalg.lapack import dgetrs

        others, weights, on_cuts = self._others, self._weights, self._weights[self._at]
        pulled = weights * second
        right = first + self._transposed @ pulled
        excesses = right[others:] / self._diagonal
        right[self._dense] += (pulled[self._at] - on_cuts * (self._owned @ excesses)) @ self._cuts
        terms = [term @ second[cone] for cone, term, _ in self._terms]
        below = np.concatenate([second[self._long], terms]) - self._border_excesses @ excesses
        found = self._unit * dgetrs(*self._factors, self._unit * np.concatenate([right[:others], below]))[0]
        multipliers, in_cuts = found[others:], self._cuts @ found[self._dense]
        excesses -= (
            self._gather @ (on_cuts * in_cuts) + multipliers @ self._border_excesses
        ) / self._diagonal
        dx = np.concatenate([found[:others], excesses])
        moved = self._matrix @ dx
        moved[self._at] += in_cuts
        dz = weights * (second - moved)
        dz[self._long] = -multipliers[: len(self._long)]
        for (cone, term, _), multiplier in zip(self._terms, multipliers[len(self._long) :], strict=True):
            dz[cone] -= multiplier * term
        return dx, moved, dz
