"""Block bootstraps, which resample runs of rows and so keep the dependence between neighbouring rows."""

from __future__ import annotations

import numpy as np

FEWEST_ROWS = 30
_SEED = 0


def usual_block(rows: int) -> int:
    """The cube root, the rate that is best for estimating a variance (Hall, Horowitz and Jing, 1995)."""
    return round(rows ** (1 / 3))


def block_starts(rows: int, draws: int, blocks: int) -> np.ndarray:
    """The first row of each block of each draw. A block that passes the last row goes on from the first."""
    return np.random.default_rng(_SEED).integers(rows, size=(draws, blocks))


def stationary_shares(rows: int, draws: int, block: float) -> np.ndarray:
    """Each row's share of each draw, when blocks have geometric lengths of mean `block` (Politis and Romano, 1994)."""
    places = np.arange(rows)
    is_first = np.random.default_rng(_SEED + 1).random((draws, rows)) < 1 / block
    first = np.maximum.accumulate(is_first * places, axis=1)
    drawn = (np.take_along_axis(block_starts(rows, draws, rows), first, axis=1) + places - first) % rows
    return np.array([np.bincount(draw, minlength=rows) for draw in drawn]) / rows
