"""The semidefinite matrices between two bounds, searched by Douglas-Rachford splitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.sets.covariance.fixed_point import Accelerated, semidefinite_part
from rpdsl.sets.covariance.piece import nothing_semidefinite

_OUTSIDE = 2e-9  # how far a member may be outside the bounds
_GAP = 5e-9
_WIDEST_GAP = 2e-6
_MOST_STEPS = 3000


@dataclass(frozen=True, eq=False)
class Bounds:
    """lower ≤ Σ/(unit·unitᵀ) ≤ upper. Raising a variance harms nothing, so the diagonal is held at its most."""

    lower: np.ndarray
    upper: np.ndarray
    unit: np.ndarray

    @staticmethod
    def between(lower: np.ndarray, upper: np.ndarray, unit: np.ndarray) -> Bounds:
        scale = np.outer(unit, unit)
        return Bounds(np.where(np.eye(len(unit)), upper, lower) / scale, upper / scale, unit)

    def furthest(self, x: np.ndarray, start: np.ndarray) -> np.ndarray | None:
        """The Σ with the largest xᵀΣx, or for x = 0 any near `start`. None if the search proves none.

        The proof is a semidefinite Z: no member does better than the box's best corner against xxᵀ + Z.
        """
        z, scale = x * self.unit, np.outer(self.unit, self.unit)
        gain = np.outer(z, z) / (z @ z or 1.0)
        stride, member, slack = 10.0 * len(x), start, start

        def move(point: np.ndarray) -> np.ndarray:
            nonlocal member, slack
            member = semidefinite_part(point)
            slack = member - point
            return np.clip(member + slack + stride * gain, self.lower, self.upper) - member

        iteration = Accelerated(move, start / scale)
        best, floor, ceiling = None, -np.inf, self._support(gain)
        for step in range(1, _MOST_STEPS):
            iteration.step()
            ceiling = min(ceiling, self._support(gain + slack / stride))
            if ceiling < -_GAP * (1 + np.trace(slack) / stride):
                raise nothing_semidefinite()
            is_inside = np.maximum(self.lower - member, member - self.upper).max() <= _OUTSIDE
            if is_inside and (value := np.vdot(gain, member)) > floor:
                best, floor = member * scale, value
            # Weights that are only a solver's noise take far more steps to resolve than they are worth.
            if ceiling - floor <= min(_GAP * (1 + (step / 50) ** 2), _WIDEST_GAP) * max(floor, 1e-3):
                return best
            if step % 50 == 0 and z.any():
                # The search is quickest with the slack about a tenth of the member.
                factor = np.clip(0.1 * np.linalg.norm(member) / (np.linalg.norm(slack) + 1e-100), 0.1, 10)
                if not 0.5 < factor < 2 and stride * factor < 1e12:
                    iteration.restart(member - factor * slack)
                    stride *= factor
        return None

    def _support(self, direction: np.ndarray) -> float:
        return float(np.maximum(direction * self.lower, direction * self.upper).sum())
