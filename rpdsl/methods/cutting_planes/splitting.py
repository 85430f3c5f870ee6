"""Douglas-Rachford splitting (Lions and Mercier, 1979) of a problem with a box of covariances, used to find cuts.

The worst-case volatility of z is at most t if M = [[X, z], [zᵀ, t]] ⪰ 0 and h(X) ≤ t for some X, with h the box's
support function. One half of a step projects on the semidefinite cone and equates two copies of t. The other solves
the rest of the program with a proximal term on z and t, and projects on h(X) ≤ t, whose multiplier is the covariance
to cut with. That covariance is moved into the set; the caller checks the point and proves the bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rpdsl import tolerances
from rpdsl.backends.program import ConeProgram
from rpdsl.cones.affine import stack
from rpdsl.methods.cutting_planes.central_path import Solve
from rpdsl.sets.covariance.bounds import Bounds
from rpdsl.sets.covariance.cuts import Cuts
from rpdsl.sets.covariance.fixed_point import Accelerated, semidefinite_part

_MOST_STEPS = 3000
_ACCURACY = 2e-9  # the relative residual at which to stop
_NOISE = 3e-7  # below this, progress may end at the accuracy of the inner solves
_INFEASIBLE = 1e5  # a multiplier this large is on its way to a proof of infeasibility
_PENALTIES = (1e-6, 1e6)  # the range within which the proximal penalty is adapted
_LEAST_NORM = 1e-3  # residuals are relative to the state's norm, or to this
_NEWTON_ACCURACY = 1e-13
_BORDER = 0.5  # the last row and column of M are scaled by this
_COPY = 0.2  # and the copies of t by this


class _StoppedError(Exception):
    """The rest of the program was not solved."""


def split(
    program: ConeProgram, boxes: Sequence[tuple[Cuts, Bounds]], point: np.ndarray, solve: Solve
) -> tuple[list[np.ndarray | None], np.ndarray]:
    """A covariance to cut with for each box, where one was found, and a point that should be optimal."""
    halves = _Halves(program, boxes, point, solve)
    iteration = Accelerated(halves.move, halves.projected)
    least, halved, seen = np.inf, 0, (halves.projected, halves.slack)
    try:
        for step in range(1, _MOST_STEPS):
            iteration.step()
            if halves.residual < least / 2:
                least, halved = halves.residual, step
            if halves.residual <= _ACCURACY or (halves.residual <= _NOISE and step > halved + 30):
                break
            if halves.penalty * halves.multipliers.max() > _INFEASIBLE:
                break
            if step % 25 == 0:
                # Steps are fewest when the projected state and its slack travel equally far.
                moved = np.linalg.norm(halves.projected - seen[0]), np.linalg.norm(halves.slack - seen[1])
                factor = np.clip(np.sqrt(moved[0] / (moved[1] + tolerances.TINY)), 0.2, 5)
                seen = halves.projected, halves.slack
                if not 0.5 < factor < 2 and _PENALTIES[0] < halves.penalty / factor < _PENALTIES[1]:
                    iteration.restart(halves.projected + factor * halves.slack)
                    halves.penalty /= factor
                    seen = halves.projected, factor * halves.slack
    except _StoppedError:
        pass
    members = [
        bounds.furthest(0 * bounds.unit, matrix * np.outer(bounds.unit, bounds.unit))
        for (_, bounds), matrix in zip(boxes, halves.matrices, strict=True)
    ]
    return members, halves.point


class _Halves:
    """The two proximal steps. The state has a row for each box: M, then the two copies of t."""

    def __init__(
        self, program: ConeProgram, boxes: Sequence[tuple[Cuts, Bounds]], point: np.ndarray, solve: Solve
    ) -> None:
        self.program, self.point, self.solve = program, point, solve
        self.bounds = [bounds for _, bounds in boxes]
        self.count = count = len(self.bounds[0].unit)
        self.matrices, self.multipliers = [bounds.upper for bounds in self.bounds], np.ones(len(boxes))
        self.projected = self.slack = np.zeros((len(boxes), (count + 1) ** 2 + 2))
        self.penalty, self.residual = count / 10, np.inf
        # The rest of the program sees z, twice over as it stands on both sides of M, and t in two places.
        self.seen = stack(
            part
            for cuts, bounds in boxes
            for part in (
                *[cuts.x * (_BORDER * bounds.unit / cuts.form.unit)] * 2,
                cuts.length * _BORDER**2,
                cuts.length * _COPY,
            )
        )
        edge, corner = np.arange(count), (count + 1) ** 2 - 1
        self.places = np.concatenate(
            [edge * (count + 1) + count, corner - count + edge, [corner, corner + 1]]
        )
        self.reading = self.seen.as_matrix(len(program.cost))
        self.gram = sparse.csc_array(self.reading.T @ self.reading)

    def move(self, state: np.ndarray) -> np.ndarray:
        order = self.count + 1
        self.projected = np.empty_like(state)
        for row, given in zip(self.projected, state, strict=True):
            row[:-2], row[-2:] = (
                semidefinite_part(given[:-2].reshape(order, order)).ravel(),
                given[-2:].mean(),
            )
        self.slack = state - self.projected
        other = self.projected - self.slack
        other[:, self.places] = self._rest(other[:, self.places].ravel()).reshape(len(state), -1)
        for k, row in enumerate(other):
            lifted = row[:-2].reshape(order, order)[:-1, :-1]
            self.multipliers[k] = multiplier = _multiplier(
                lifted, row[-1] / _COPY, self.bounds[k], self.multipliers[k]
            )
            if multiplier:
                self.matrices[k] = np.clip(lifted / multiplier, self.bounds[k].lower, self.bounds[k].upper)
                lifted -= multiplier * self.matrices[k]
                row[-1] += multiplier / _COPY
        move = other - self.projected
        self.residual = float(np.linalg.norm(move)) / max(float(np.linalg.norm(self.projected)), _LEAST_NORM)
        return move

    def _rest(self, target: np.ndarray) -> np.ndarray:
        program, hessian = self.program, self.penalty * self.gram
        proximal = replace(
            program,
            cost=program.cost + self.penalty * (self.reading.T @ (self.seen.constant - target)),
            quadratic=hessian if program.quadratic is None else sparse.csc_array(program.quadratic + hessian),
        )
        if (point := self.solve(proximal)) is None:
            raise _StoppedError
        self.point = point
        return self.seen.at(self.point)


def _multiplier(lifted: np.ndarray, limit: float, bounds: Bounds, guess: float) -> float:
    """The least λ ≥ 0 with h(X − clip(X, λ·lower, λ·upper)) ≤ limit + λ/_COPY², by safeguarded Newton steps."""
    low, high, multiplier = 0.0, np.inf, guess
    for _ in range(60):
        above, below = lifted > multiplier * bounds.upper, lifted < multiplier * bounds.lower
        corner = bounds.upper * above + bounds.lower * below
        slope = np.vdot(corner, corner) + _COPY**-2
        aim = max((np.vdot(corner, lifted) - limit) / slope, 0.0)
        if abs(aim - multiplier) <= _NEWTON_ACCURACY * multiplier:
            break
        low, high = (multiplier, high) if aim > multiplier else (low, multiplier)
        multiplier = aim if low < aim < high or aim == low == 0 < guess else (low + high) / 2
        guess = 0.0 if multiplier == 0 else guess
    return float(multiplier)
