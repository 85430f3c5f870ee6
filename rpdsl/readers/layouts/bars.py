"""Telling one asset's open, high, low and close from four assets, by how the numbers behave."""

from __future__ import annotations

import itertools

import numpy as np

from rpdsl.errors import DataError, listing
from rpdsl.readers.table import Table

_FEWEST_ROWS, _MOST_ROWS = 15, 500
_MOST_COLUMNS = 15


def refuse_unknown_fields(table: Table, dates: np.ndarray) -> None:
    """Refuse one asset's daily figures under unknown headings. `dates` are those of the rows, in any order."""
    if not 4 <= len(table.columns) <= _MOST_COLUMNS:
        return
    values = table.values[np.argsort(dates)[-_MOST_ROWS:]]
    with np.errstate(all="ignore"):
        for anchor in values.T:
            near = np.flatnonzero(np.mean(np.abs(values / anchor[:, None] - 1) < 0.15, axis=0) > 0.9)
            prices = values[:, near][~np.isnan(values[:, near]).any(axis=1)]
            if len(near) >= 4 and len(prices) >= _FEWEST_ROWS and (close := _close(prices)) is not None:
                raise DataError(
                    f"{table.source} looks like one asset's open, high, low and close, under headings that "
                    f"are not known: {listing(table.columns)}",
                    fix=f'name the closing price in `read`, perhaps `field: "{table.columns[near[close]]}"`; '
                    "if they are different assets, list them in `columns:`",
                )


def _close(prices: np.ndarray) -> int | None:
    """The close, if a high and a low enclose it and an open, which lies nearer the close before it."""
    above = np.mean(prices[:, :, None] >= prices[:, None, :], axis=0)
    high, low = int(above.sum(axis=1).argmax()), int(above.sum(axis=0).argmax())
    enclosed = np.flatnonzero((above[high] > 0.98) & (above[:, low] > 0.98)).tolist()
    best, nearest = None, 1.0
    for opening, close in itertools.permutations(sorted(set(enclosed) - {high, low}), 2):
        daytime = prices[:, close] - prices[:, opening]
        overnight = np.abs(prices[1:, opening] - prices[:-1, close]).mean() / np.abs(daytime).mean()
        # The distance between two assets lasts from row to row; a day's move does not.
        fleeting = daytime[1:] @ daytime[:-1] < 0.3 * (daytime @ daytime)
        if fleeting and overnight < nearest:
            best, nearest = close, overnight
    return best
