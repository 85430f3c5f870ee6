"""The worst covariance in a box: max xᵀΣx over the positive semidefinite Σ with lower ≤ Σ ≤ upper.

Douglas-Rachford splitting alternates projections onto the box and the semidefinite cone, at one eigendecomposition
a step, and stops when a dual bound meets the best member found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rpdsl.sets.covariance.fixed_point import Accelerated, semidefinite_part
from rpdsl.sets.covariance.piece import nothing_semidefinite

_OUTSIDE = 2e-9  # how far a member may be outside the bounds
_GAP = 5e-9  # relative; it widens with the steps taken
_WIDEST_GAP = 2e-6
_LEAST_VARIANCE = 1e-3  # below this, in scaled units, the gap is absolute
_MOST_STEPS = 3000
_LARGEST_STEP = 1e12
_NO_SLACK = 1e-100  # keeps a ratio finite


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
        step_size, member, slack = 10.0 * len(x), start, start

        def move(point: np.ndarray) -> np.ndarray:
            nonlocal member, slack
            member = semidefinite_part(point)
            slack = member - point
            return np.clip(member + slack + step_size * gain, self.lower, self.upper) - member

        iteration = Accelerated(move, start / scale)
        best, lower_bound, upper_bound = None, -np.inf, self._support(gain)
        for step in range(1, _MOST_STEPS):
            iteration.step()
            upper_bound = min(upper_bound, self._support(gain + slack / step_size))
            if upper_bound < -_GAP * (1 + np.trace(slack) / step_size):
                raise nothing_semidefinite()
            is_inside = np.maximum(self.lower - member, member - self.upper).max() <= _OUTSIDE
            if is_inside and (value := np.vdot(gain, member)) > lower_bound:
                best, lower_bound = member * scale, value
            # Weights that are only a solver's noise take far more steps to resolve than they are worth.
            if upper_bound - lower_bound <= min(_GAP * (1 + (step / 50) ** 2), _WIDEST_GAP) * max(
                lower_bound, _LEAST_VARIANCE
            ):
                return best
            if step % 50 == 0 and z.any():
                # The search is quickest with the slack about a tenth of the member.
                factor = np.clip(0.1 * np.linalg.norm(member) / (np.linalg.norm(slack) + _NO_SLACK), 0.1, 10)
                if not 0.5 < factor < 2 and step_size * factor < _LARGEST_STEP:
                    iteration.restart(member - factor * slack)
                    step_size *= factor
        return None

    def _support(self, direction: np.ndarray) -> float:
        return float(np.maximum(direction * self.lower, direction * self.upper).sum())
