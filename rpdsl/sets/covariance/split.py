"""Finds a diagonal D with C − D and R + D both positive semidefinite, by a log-barrier Newton method.

A box's worst variance xᵀCx + |x|ᵀR|x| equals xᵀ(C − D)x + |x|ᵀ(R + D)|x|, which is then a sum of convex terms.
"""

from __future__ import annotations

import numpy as np

from rpdsl import tolerances
from rpdsl.sets.covariance.piece import is_semidefinite

_MOST_STEPS = 60
_LARGEST_WEIGHT = 1e12  # of the objective against the barrier


def balancing_diagonal(centre: np.ndarray, radii: np.ndarray) -> np.ndarray | None:
    """The diagonal of such a D, or None if none was found."""
    total = np.diag(centre) + np.diag(radii)
    live = total > 0
    if centre[~live].any() or radii[~live].any() or not is_semidefinite(centre + radii):
        return None
    unit = np.sqrt(np.outer(total[live], total[live]))
    shift = _with_margin(centre[np.ix_(live, live)] / unit, radii[np.ix_(live, live)] / unit)
    if shift is None:
        return None
    diagonal = np.zeros(len(total))
    diagonal[live] = shift * total[live]
    return diagonal


def _with_margin(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Raise m, with first − D − mI and second + D − mI definite, along the barrier's path until it is positive."""
    count = len(first)
    least = np.linalg.eigvalsh(first)[0], np.linalg.eigvalsh(second)[0]
    shift, margin = np.full(count, (least[0] - least[1]) / 2), sum(least) / 2
    if margin > -tolerances.ROUNDING:
        return shift
    margin, weight = 2 * margin, -count / margin
    for _ in range(_MOST_STEPS):
        left = np.linalg.inv(first - np.diag(shift + margin))
        right = np.linalg.inv(second + np.diag(shift - margin))
        both, mixed = left**2 + right**2, (left**2 - right**2).sum(axis=1)
        hessian = np.block([[both, mixed[:, None]], [mixed, both.sum()]])
        slope = np.append(np.diag(right - left), weight - np.trace(left + right))
        step = np.linalg.solve(hessian, slope)
        decrement = np.sqrt(max(float(slope @ step), 0.0))
        if decrement < 1:
            if margin + 3 * count / weight < 0 or weight > _LARGEST_WEIGHT:
                return None
            weight *= 5
        # A step shorter than 1/decrement stays inside; a longer one is taken if it has as far again to spare.
        size = 1.0
        while size * (1 + decrement) > 1 and not (
            is_semidefinite(first - np.diag(shift + margin + 2 * size * (step[:-1] + step[-1])))
            and is_semidefinite(second + np.diag(shift - margin + 2 * size * (step[:-1] - step[-1])))
        ):
            size /= 2
        step *= size
        shift, margin = shift + step[:-1], margin + step[-1]
        if margin > 0:
            return shift
    return None
