"""A proven upper bound on a given portfolio's regret over a set on the mean, for any quantity and any rules.

The largest κ·G(rival) − exposure·δ over the set is κ·level(rival) + σ(κ·exposure(rival) − exposure), with σ the
set's support function. σ is convex, so maximising it takes binaries: they pick the chord of |d| or d² that each
coordinate is on. That is exact for a box or a budget. For an ellipsoid each solve adds its point to the chords' ends.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl.cones.affine import Affine, stack
from rpdsl.cones.atoms import typical
from rpdsl.cones.builder import Builder
from rpdsl.cones.chords import Chords
from rpdsl.methods.regret.cases import budget_of
from rpdsl.methods.regret.hindsight_region import Arena, semi_axes
from rpdsl.methods.regret.inner import Inner, inner_of
from rpdsl.methods.run import Run
from rpdsl.sets.base import MeanSet
from rpdsl.sets.mean.box import MeanBox
from rpdsl.sets.mean.budget import MeanBudget
from rpdsl.sets.mean.ellipsoid import MeanEllipsoid
from rpdsl.sets.mean.intersection import MeanIntersection
from rpdsl.sets.mean.polyhedral import MeanPolyhedral

_MOST_SPLITS = 3
_FIRST_CHORDS = 4
_SHORTEST_CHORD = 0.004  # as a share of the coordinate's range


class Ceiling:
    """An intersection is bounded by the least of its pieces, which is safe but may be well above it."""

    def __init__(self, arena: Arena, region: MeanSet) -> None:
        self.arena = arena
        self._pieces = list(region.pieces) if isinstance(region, MeanIntersection) else [region]
        identity = np.eye(arena.exposure.size)
        self._axes = [semi_axes(p) if isinstance(p, MeanEllipsoid) else identity for p in self._pieces]
        self.is_curved = any(isinstance(piece, MeanEllipsoid) for piece in self._pieces)
        is_ellipsoid = isinstance(region, MeanEllipsoid) and arena.exposure.values.any()
        self.inner = inner_of(arena, self._axes[0]) if is_ellipsoid else None
        self._ends: list[np.ndarray] = []
        self._visited: list[np.ndarray] = []

    def is_bounded(self, run: Run) -> bool:
        """Whether the rival's exposure has a known range along every axis, which the chords need."""
        if not self._ends:
            self._ends = [self._range(p, axes, run) for p, axes in zip(self._pieces, self._axes, strict=True)]
        return all(np.isfinite(ends).all() for ends in self._ends)

    def _range(self, piece: MeanSet, axes: np.ndarray, run: Run) -> np.ndarray:
        arena = self.arena
        if arena.ends is not None and np.isfinite(arena.ends).all() and not isinstance(piece, MeanEllipsoid):
            return arena.ends
        program = replace(
            arena.program, quadratic=None, offset=0.0, integer=np.zeros_like(arena.program.integer)
        )
        ends = np.zeros((2, len(axes)))
        for index, cost in enumerate(axes @ arena.exposure.as_matrix(len(program.cost)).toarray()):
            size = np.abs(cost).max()
            for side, sign in enumerate((1.0, -1.0) if size else ()):
                solution = run.solve(replace(program, cost=sign * cost / size))[0]
                if solution.status != "optimal":
                    return ends + math.inf
                ends[side, index] = sign * size * (solution.bound - 1e-7)
        return ends

    def by_matrix(self, exposure: np.ndarray, handicap: float, wanted: float, run: Run) -> float:
        """The inner approximation's bound, in which the rival is free of integer rules.

        While it is above `wanted`, the part of the set that gives it is split in two, a few times at most.
        """

        def part(inner: Inner) -> tuple[float, list[Inner]]:
            builder = Builder()
            certificate = inner.certify(builder, Affine.of(exposure), Affine.of(handicap))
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

    def by_chords(
        self, exposure: np.ndarray, handicap: float, origin: float, run: Run
    ) -> tuple[float, np.ndarray | None]:
        """The bound, and the rival's exposure that comes nearest to it. The gap is relative to bound − origin."""
        if not self.is_bounded(run):
            return math.inf, None
        arena, builder = self.arena, Builder.extending(self.arena.program)
        support = builder.variables(scale=arena.scale)
        for piece, axes, ends in zip(self._pieces, self._axes, self._ends, strict=True):
            lead = (arena.exposure * handicap - exposure).mapped(sparse.csr_array(axes))
            visited = np.reshape(self._visited, (-1, len(exposure))) @ axes.T
            ends, visited = (handicap * points - axes @ exposure for points in (ends, visited))
            builder.nonnegative(_support(builder, piece, lead, ends, visited) - support)
        program = builder.finish()[0]
        cost = handicap * program.cost
        cost[support.columns] = -1.0
        quadratic = None if program.quadratic is None else program.quadratic * handicap
        offset = handicap * program.offset + origin / arena.scale
        solution = run.solve(replace(program, cost=cost, offset=offset, quadratic=quadratic))[0]
        bound = (
            math.inf
            if solution.status in ("infeasible", "numerical")
            else origin - solution.bound * arena.scale
        )
        if solution.x is None:
            return bound, None
        self._visited.append(arena.exposure.at(solution.x))
        return bound, self._visited[-1]


def _support(builder: Builder, piece: MeanSet, lead: Affine, ends: np.ndarray, visited: np.ndarray) -> Affine:
    """An expression that can rise to σ(lead) or above, where `lead` is along the piece's axes and within `ends`."""
    if isinstance(piece, MeanEllipsoid):
        size = typical(ends)
        knots = [_knots(*pair) / size for pair in zip(ends.T, visited.T, strict=True)]
        squares = Chords(builder, lead / size, knots).through([points**2 for points in knots])
        length = builder.variables()
        builder.rotated(squares.sum(), 1.0, length)
        return length * size
    assert isinstance(piece, MeanBox | MeanBudget | MeanPolyhedral)
    radii = (piece.high - piece.low) / 2 if isinstance(piece, MeanBox) else piece.radii
    knots = [
        np.unique([low, np.clip(0, low, high) if radius else low, high])
        for low, high, radius in zip(*ends, radii, strict=True)
    ]
    sizes = Chords(builder, lead, knots).through([np.abs(points) for points in knots]) * radii
    if isinstance(piece, MeanBox):
        return lead.dot((piece.high + piece.low) / 2) + sizes.sum()
    whole, part = divmod(budget_of(piece), 1)
    most, total, room = np.abs(ends).max(axis=0) * radii, Affine.of(0.0), Affine.of(1.0)
    for count, share in ((whole, 1.0), (1.0, part)):
        if count and share:
            chosen, taken = builder.binaries(lead.size), builder.variables(lead.size, lower=0.0)
            builder.nonnegative(stack([chosen - taken, count - chosen.sum()]))
            total, sizes, room = total + share * taken.dot(most), sizes - taken * most, room - chosen
    builder.nonnegative(stack([sizes, room]))
    return total


def _knots(ends: np.ndarray, visited: np.ndarray) -> np.ndarray:
    knots = np.unique(np.linspace(ends[0], ends[1], _FIRST_CHORDS + 1))
    for point in np.clip(visited, *ends):
        if np.abs(knots - point).min() > _SHORTEST_CHORD * (ends[1] - ends[0]):
            knots = np.sort(np.append(knots, point))
    return knots
