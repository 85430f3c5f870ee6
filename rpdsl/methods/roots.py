"""The first root of a function that is costly to evaluate: secant extrapolation, then Brent's method (1973)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

_STRIDE = 8.0  # the most that one step multiplies the point by
_ABSOLUTE = 1e-4  # for a root near zero: a share of the tolerance, times the interval's upper end
_TRUSTED_STEPS = 3  # extrapolations, after which each step is at least twice the last point


def first_root(
    function: Callable[[float], float], start: float, guess: float, limit: float, tolerance: float
) -> float | None:
    """The root above `start`, where the function is negative; None if it is still negative at `limit`.

    The search extrapolates from `guess` until the sign changes, so a linear function takes three evaluations. It
    stops at a value within `tolerance` of zero, or an interval that narrow relative to the root, as at a jump.
    """

    @cache
    def value(point: float) -> float:
        exact = function(point)
        return exact if abs(exact) > tolerance else 0.0

    if value(start) >= 0:
        return start
    low, high, steps = start, min(guess, limit), 0
    while value(high) < 0:
        if high >= limit:
            return None
        rise, steps = value(high) - value(low), steps + 1
        ahead = high - value(high) * (high - low) / rise if rise > 0 else _STRIDE * high
        least = high if steps <= _TRUSTED_STEPS else 2 * high
        low, high = high, min(max(ahead, least), _STRIDE * high, limit)
    if value(high) == 0:
        return high
    from scipy.optimize import brentq

    return float(brentq(value, low, high, xtol=_ABSOLUTE * tolerance * high, rtol=tolerance, disp=False))
