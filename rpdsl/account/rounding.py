"""Rounding trades to lots that are too small for a solver to count, so that the cash stays in its range."""

from __future__ import annotations

import numpy as np

_MOST_EXCHANGED = 24
_MULTIPLES = (1, 8, 64, 512)


def spend(
    outlay: np.ndarray, short: np.ndarray, room: tuple[np.ndarray, np.ndarray], least: float, most: float
) -> np.ndarray:
    """Integer changes k within `room`, with outlay·k from `least` to `most` if that can be found.

    `short` is how many lots each asset is below its ideal, and those furthest from it move first.
    """
    change = np.zeros(len(outlay))

    def miss(spent: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(least - spent, spent - most), 0.0)

    while missing := miss(spent := outlay @ change):
        side = 1.0 if spent < least else -1.0
        left = side * (room[side > 0] - change)
        useful = (left >= 1) & (miss(spent + side * outlay) < missing)
        if not useful.any():
            break
        asset = np.argmax(np.where(useful, side * (short - change), -np.inf))
        change[asset] += side * np.clip(missing // outlay[useful].sum(), 1, left[asset])

    # A range narrower than a lot is met by trading some lots of one asset for some of another.
    roomy = np.argsort(np.maximum(room[0], -room[1]))[:_MOST_EXCHANGED]
    for multiple in _MULTIPLES:
        if len(roomy) < 2 or not (missing := miss(spent := outlay @ change)):
            break
        low, high, price = (room[0] - change)[roomy], (room[1] - change)[roomy], outlay[roomy]
        given = np.arange(-multiple, multiple + 1.0)[:, None].clip(low, high)
        after = (spent + given * price)[:, :, None]
        taken = np.round(((least + most) / 2 - after) / price).clip(low, high)
        misses = miss(after + taken * price) + np.diag(np.full(len(roomy), np.inf))
        moved = np.where(misses == misses.min(), abs(after - spent) + abs(taken * price), np.inf)
        row, first, second = np.unravel_index(moved.argmin(), moved.shape)
        if misses.min() < missing:
            change[roomy[first]] += given[row, first]
            change[roomy[second]] += taken[row, first, second]
    return change
