"""Names and figures as the messages about a conflict give them."""

from __future__ import annotations

import math

from rpdsl.errors import listing

NOT_ENOUGH = "; that alone may not be enough for the other rules"
_NOISE = 5e-9  # the share of a figure, or of the account, that is put down to a solver's tolerance


def quoted(names: list[str]) -> str:
    each = [f"`{name}`" for name in names]
    return listing(each, 12) if not 1 < len(each) <= 12 else f"{', '.join(each[:-1])} and {each[-1]}"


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


def cash_setting(low: float, high: float) -> str:
    return f"`cash = {shown(low)}`" if low == high else f"`cash = {shown(low)}..{shown(high)}`"
