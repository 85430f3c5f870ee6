"""The trust-region subproblem on a sphere: maximise ξᵀΛξ + 2·g·ξ over ‖ξ‖ = r, for a diagonal Λ.

At the maximum ξ = g/(κ − Λ) for the multiplier κ above every eigenvalue that gives ξ the length r, which is the
secular equation (Moré and Sorensen, 1983). The worst loadings of a factor set and the worst eigenvectors of an
`eigen` set both solve it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

_ACCURACY = 1e-13  # of the logarithms of the length and of the multiplier
_MOST_STEPS = 200


def maximise_on_sphere(
    eigenvalues: np.ndarray,
    slopes: np.ndarray,
    radius: float,
    least_slope: float,
    extra: Callable[[float, np.ndarray], float] = lambda *_: 0.0,
    extra_slope: float = 0.0,
) -> tuple[float, np.ndarray]:
    """The maximiser (ξ₀, ξ), for `eigenvalues` in rising order and g = `slopes`.

    ξ₀ = `extra`(κ, ξ) is one more coordinate that shares the sphere, with |ξ₀| ≤ `extra_slope`/κ. In the hard case g
    has nothing along the last axis; raising it to `least_slope` picks one of the equally good directions.
    """
    top, below = float(eigenvalues[-1]), eigenvalues[-1] - eigenvalues
    slopes = np.append(slopes[:-1], math.copysign(max(abs(slopes[-1]), least_slope), slopes[-1]))

    def trial(logarithm: float) -> tuple[float, float, np.ndarray]:
        """ln(length/r) and the point, for this logarithm of κ − top."""
        gap = math.exp(logarithm)
        point = slopes / (gap + below)
        first = extra(top + gap, point)
        return math.log(math.hypot(first, float(np.linalg.norm(point))) / radius), first, point

    # The Illinois method, since importing scipy.optimize would take longer than most solves with these sets.
    old = math.log(abs(slopes[-1]) / (2 * radius))
    new = math.log(2 * (float(np.linalg.norm(slopes)) + extra_slope) / radius)
    old_excess, (excess, first, point) = trial(old)[0], trial(new)
    for _ in range(_MOST_STEPS):
        if min(abs(excess), abs(new - old)) <= _ACCURACY:
            break
        last, last_excess = new, excess
        new -= excess * (new - old) / (excess - old_excess)
        excess, first, point = trial(new)
        old, old_excess = (last, last_excess) if excess * last_excess < 0 else (old, old_excess / 2)
    return first * math.exp(-excess), point * math.exp(-excess)
