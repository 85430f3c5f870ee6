"""A proven upper bound on a given portfolio's regret over a set on the mean.

With v in the hindsight region and σ the set's support function, the largest κ·G(v) − exposure·δ over the set is the
largest κ·level(v) + σ(κ·exposure(v) − exposure). That maximises a convex function, so it is bounded in one of two
ways: by a mixed-integer program, in which the set supplies a piecewise-linear overestimate of σ, or, for an
ellipsoid, by a semidefinite relaxation.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.cones.affine import Affine
from rpdsl.cones.builder import Builder
from rpdsl.methods.regret.hindsight_region import HindsightRegion
from rpdsl.methods.regret.inner_approximation import InnerApproximation, inner_approximation
from rpdsl.methods.run import Run
from rpdsl.sets.base import Ellipsoidal, Intersection, MeanSet, PiecewiseSupport

_MOST_SPLITS = 3


def boundable_pieces(mean_set: MeanSet) -> list[PiecewiseSupport]:
    """The set, or those parts of an intersection, whose support function can be maximised."""
    pieces = mean_set.pieces if isinstance(mean_set, Intersection) else [mean_set]
    return [piece for piece in pieces if isinstance(piece, PiecewiseSupport)]


class UpperBound:
    """The bound in one scenario. An intersection takes the least σ of its pieces, which is safe but may be loose."""

    def __init__(self, region: HindsightRegion, mean_set: MeanSet) -> None:
        self.region, self._pieces = region, boundable_pieces(mean_set)
        identity = np.eye(region.exposure.size)
        self._axes = [p.semi_axes() if isinstance(p, Ellipsoidal) else identity for p in self._pieces]
        self.is_curved = any(isinstance(piece, Ellipsoidal) for piece in self._pieces)
        is_ellipsoid = isinstance(mean_set, Ellipsoidal) and region.exposure.values.any()
        self.inner = inner_approximation(region, self._axes[0]) if is_ellipsoid else None
        self._ends: list[np.ndarray] = []
        self._visited: list[np.ndarray] = []

    def is_bounded(self, run: Run) -> bool:
        """Whether the hindsight exposure has a finite range along every axis, as the breakpoints need."""
        if not self._ends:
            self._ends = [self._range(p, axes, run) for p, axes in zip(self._pieces, self._axes, strict=True)]
        return all(np.isfinite(ends).all() for ends in self._ends)

    def _range(self, piece: PiecewiseSupport, axes: np.ndarray, run: Run) -> np.ndarray:
        region = self.region
        if region.ends is not None and np.isfinite(region.ends).all() and not isinstance(piece, Ellipsoidal):
            return region.ends
        program = replace(
            region.program, quadratic=None, offset=0.0, integer=np.zeros_like(region.program.integer)
        )
        ends = np.zeros((2, len(axes)))
        for index, cost in enumerate(axes @ region.exposure.as_matrix(len(program.cost)).toarray()):
            size = np.abs(cost).max()
            for side, sign in enumerate((1.0, -1.0) if size else ()):
                solution = run.solve(replace(program, cost=sign * cost / size))[0]
                if solution.status != "optimal":
                    return ends + math.inf
                ends[side, index] = sign * size * (solution.bound - tolerances.FEASIBILITY)
        return ends

    def semidefinite(self, exposure: np.ndarray, kappa: float, wanted: float, run: Run) -> float:
        """The inner approximation's bound, with the integers of the hindsight region relaxed.

        While it is above `wanted`, the part of the set that gives it is split in two, a few times at most.
        """

        def part(inner: InnerApproximation) -> tuple[float, list[InnerApproximation]]:
            builder = Builder()
            certificate = inner.certify(builder, Affine.of(exposure), Affine.of(kappa))
            solution = replace(run, warnings=[]).solve(builder.finish(certificate.height)[0])[0]
            if solution.status != "optimal" or solution.x is None or solution.duals is None:
                return math.inf, []
            return certificate.proven(solution.x, len(inner.gain)), inner.halves(solution.duals)

        parts = [part(self.inner) if self.inner else (math.inf, [])]
        for _ in range(_MOST_SPLITS):
            height, halves = parts[-1]
            if height <= wanted or not halves:
                break
            split = [(min(lower, height), next_halves) for lower, next_halves in map(part, halves)]
            parts = sorted(parts[:-1] + split, key=lambda pair: pair[0])
        return parts[-1][0]

    def piecewise_linear(
        self, exposure: np.ndarray, kappa: float, origin: float, run: Run
    ) -> tuple[float, np.ndarray | None]:
        """The mixed-integer bound, and the exposure at its solution. The gap is relative to bound − origin."""
        if not self.is_bounded(run):
            return math.inf, None
        region, builder = self.region, Builder.extending(self.region.program)
        support = builder.variables(scale=region.scale)
        for piece, axes, ends in zip(self._pieces, self._axes, self._ends, strict=True):
            direction = (region.exposure * kappa - exposure).mapped(sparse.csr_array(axes))
            visited = np.reshape(self._visited, (-1, len(exposure))) @ axes.T
            ends, visited = (kappa * points - axes @ exposure for points in (ends, visited))
            builder.nonnegative(piece.piecewise_support(builder, direction, ends, visited) - support)
        program = builder.finish()[0]
        cost = kappa * program.cost
        cost[support.columns] = -1.0
        quadratic = None if program.quadratic is None else program.quadratic * kappa
        offset = kappa * program.offset + origin / region.scale
        solution = run.solve(replace(program, cost=cost, offset=offset, quadratic=quadratic))[0]
        bound = (
            math.inf
            if solution.status in ("infeasible", "numerical")
            else origin - solution.bound * region.scale
        )
        if solution.x is None:
            return bound, None
        self._visited.append(region.exposure.at(solution.x))
        return bound, self._visited[-1]
