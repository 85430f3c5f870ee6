"""Matching series that end their weeks or months on different days."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rpdsl.readers.periods import rows_per_year
from rpdsl.readers.table import Table, Text, counted

_MONTHS_IN = {12.0: ("month", 1), 4.0: ("quarter", 3), 2.0: ("half-year", 6), 1.0: ("year", 12)}
_LONG_WEEKEND = np.timedelta64(3, "D")


def by_period(table: Table) -> Table:
    """Merge the rows of each calendar period under its latest date, if the data is weekly or less frequent.

    A period in which some column has two entries keeps its rows, so no cell is lost.
    """
    if table.dates is None or not (gaps := np.isnan(table.values)).any():
        return table
    filled = ~gaps
    for name, text in table.text.items():
        filled[:, table.position(name)] |= text.is_word
    fullest = (~gaps).sum(axis=0).argmax()
    if (numbered := _numbered(table.dates, rows_per_year(table.dates[filled[:, fullest]]))) is None:
        return table
    period, numbers = numbered
    opens = np.diff(numbers, prepend=numbers[0] - 1) > 0
    crowded = np.add.reduceat(filled, np.flatnonzero(opens), dtype=int).max(axis=1) > 1
    opens |= crowded[np.cumsum(opens) - 1]
    if opens.all():
        return table

    first = np.flatnonzero(opens)
    rows = np.maximum.reduceat(np.where(filled, np.arange(len(opens))[:, None], 0), first)
    rows = np.maximum(rows, first[:, None])
    last = rows.max(axis=1)
    words = {name: rows[:, table.position(name)] for name in table.text}
    matched = replace(
        table.take(last),
        values=np.take_along_axis(table.values, rows, axis=0),
        traded=None if table.traded is None else np.take_along_axis(table.traded, rows, axis=0),
        text={
            name: Text(text.cells[words[name]], text.is_word[words[name]])
            for name, text in table.text.items()
        },
    )
    spread = table.dates[last] - table.dates[first]
    widest = spread.argmax()
    said = (
        f"{table.source}: matched the columns by {period}, as they end {counted(len(first[first < last]), period)} "
        f"on different days, such as {table.rows[first[widest]]} and {table.rows[last[widest]]}"
    )
    return matched.noting(warnings=[said]) if spread[widest] > _LONG_WEEKEND else matched.noting(said)


def _numbered(dates: np.ndarray, per_year: float | None) -> tuple[str, np.ndarray] | None:
    """The name of the period, and the number of the one that each date is in. Weeks start on Monday."""
    if per_year == 52:
        return "week", (dates.astype("datetime64[D]") - np.datetime64("1970-01-05")).astype(int) // 7
    if per_year not in _MONTHS_IN:
        return None
    period, months = _MONTHS_IN[per_year]
    return period, dates.astype("datetime64[M]").astype(int) // months
