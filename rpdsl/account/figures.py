"""Figures for a reader to write in a spec, rounded so that what could be met still can."""

from __future__ import annotations

import math

_NOISE = 5e-9  # the share of a figure, or of the account, that is put down to a solver's tolerance


def rounded(value: float, side: float, digits: int = 3) -> float:
    """Up if `side` is 1 and down if it is −1, so that a limit that could be met still can."""
    if abs(value) < _NOISE / 10:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return side * math.ceil((side * value - _NOISE * abs(value)) / unit) * unit


def is_round(value: float) -> bool:
    """Whether `rounded` leaves it as it is."""
    return math.isclose(rounded(value, 1), rounded(value, -1))


def shown(value: float, is_share: bool = True, digits: int = 10) -> str:
    if math.isinf(value):
        return f"{value}"
    return f"{100 * value + 0.0:.{digits}g}%" if is_share else f"{value + 0.0:.{digits}g}"
