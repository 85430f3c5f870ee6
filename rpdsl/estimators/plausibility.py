"""Warnings about numbers that can be used, but are probably not what their owner thinks."""

from __future__ import annotations

import numpy as np

from rpdsl import tolerances
from rpdsl.errors import listing
from rpdsl.readers.periods import rows_per_year
from rpdsl.readers.table import Table

_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_NAMED_SPLITS = 5


def price_warnings(table: Table, returns: np.ndarray) -> list[str]:
    """Moves that look like unadjusted splits: close to a simple ratio, and far outside the asset's habit."""
    suspects = np.flatnonzero((returns.min(axis=0) < -0.31) | (returns.max(axis=0) > 0.85))
    found = []
    for column in suspects:
        moves = np.log(np.maximum(1 + returns[:, column], tolerances.TINY))
        sizes = np.abs(moves)
        usual = np.quantile(sizes, 0.75, method="lower")
        for row in np.flatnonzero(((moves < -0.37) | (moves > 0.6)) & (sizes > 8 * usual)).tolist():
            distances = np.abs(np.log(_SPLIT_RATIOS) - sizes[row])
            ratio = _SPLIT_RATIOS[distances.argmin()]
            if distances.min() < (0.02 if ratio < 2 else 0.1):
                terms = ["3", "2"] if ratio < 2 else [f"{ratio:g}", "1"]
                split = "-for-".join(terms if moves[row] < 0 else terms[::-1])
                before, after = table.values[row : row + 2, column]
                found.append(
                    f"{table.columns[column]} goes from {before:g} to {after:g} at {table.rows[row + 1]}, "
                    f"like a {split} split"
                )
    if not found:
        return []
    return [f"{table.source}: {listing(found, _NAMED_SPLITS)}; if so, use prices adjusted for splits"]


def return_warnings(table: Table) -> list[str]:
    """Prices given as returns, percentages given as fractions, and fractions scaled as percentages."""
    if table.simulated:
        return []
    returns, per_year = table.values, rows_per_year(table.dates) or 0
    sizes = np.abs(returns[:: max(1, len(returns) // max(20, 10_000 // returns.shape[1]))])
    sizes = np.sort(sizes[sizes > 0])  # several times faster than np.median
    typical = (sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2 if len(sizes) else np.nan
    if len(returns) >= 3 and returns.min() > 0 and typical > 0.5:
        problem = (
            f"every return is positive, typically {typical:.0%}, so these look like prices; "
            "if they are, write `prices =` in place of `returns =`"
        )
    elif typical > (0.08 if per_year > 200 else 0.15 if per_year > 50 else 0.4):
        problem = (
            f"a typical return is {typical:.0%} a row, so these look like percentages; "
            "if they are, add `unit: 1%` to `read`"
        )
    elif returns.min() < -1:
        row, column = np.unravel_index(returns.argmin(), returns.shape)
        return [
            f"{table.place(int(row), table.columns[column])}: a return of {returns.min():.0%} loses more "
            "than everything; if the numbers are percentages, add `unit: 1%` to `read`"
        ]
    elif (
        per_year
        and len(returns) >= 10
        and 0 < returns.std(axis=0).max() * np.sqrt(per_year) < 0.01
        and returns.min() < 0
    ):
        problem = (
            f"a typical return is only {typical:.4%} a row; "
            "if the numbers are fractions already, take `unit: 1%` out of `read`"
        )
    else:
        return []
    return [f"{table.source}: {problem}"]


def rate_warning(rate: float, horizon: float, dates: np.ndarray | None) -> str | None:
    """Warn of a rate per holding period that is ordinary for a year, and absurd for so short a period."""
    per_year = rows_per_year(dates)
    if per_year is None or not 0 < horizon <= per_year / 3:
        return None
    periods = per_year / horizon
    if abs(rate) * periods <= 0.2 or abs(rate) < 0.002:
        return None
    return (
        f"a rate of {rate * 100:g}% looks annual, but rates are per holding period, which is {horizon:g} of "
        f"{per_year:g} rows a year; write `{rate * 100:g}% / {periods:.4g}`, or set `horizon = {per_year:g}`"
    )
