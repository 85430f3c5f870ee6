"""Dated rows: putting them in order, cutting them to a period, and joining several tables by them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rpdsl.errors import DataError, did_you_mean
from rpdsl.readers.dates import in_order
from rpdsl.readers.formats.access import check_cells
from rpdsl.readers.table import Table, counted

_BOUND = re.compile(r"[12][0-9]{3}(?:-[0-9]{2}(?:-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?)?)?")


def iso_labels(dates: np.ndarray) -> tuple[str, ...]:
    """Row labels for dates."""
    return tuple(np.datetime_as_string(dates).tolist())


def without_times(moments: np.ndarray, assets: np.ndarray | int = 0) -> np.ndarray:
    """Whole days, unless some asset has several times in one day."""
    days = moments.astype("datetime64[D]")
    if (days == moments).all():
        return days
    count = int(np.max(assets)) + 1
    by_day, by_moment = (len(np.unique(array.astype(np.int64) * count + assets)) for array in (days, moments))
    return days if by_day == by_moment else moments


def by_date(table: Table, moments: np.ndarray) -> Table:
    """A table under the dates of its rows, oldest first."""
    dates = without_times(moments)
    table = replace(table, rows=iso_labels(dates), dates=dates)
    if (dates[1:] > dates[:-1]).all():
        return table
    if not in_order(dates):
        table = table.noting(f"{table.source}: the rows were in no order, and are sorted by date")
    elif dates[0] > dates[-1]:
        table = table.noting(f"{table.source}: the rows ran newest first, and are reversed")
    return table.take(np.argsort(dates))


def between(table: Table, start: str | None, end: str | None) -> Table:
    """The rows from `start` to `end`, both included: dates, months or years, or labels if undated."""
    if start is None and end is None:
        return table
    first = 0 if start is None else _bound(table, start, "from", 0)
    stop = len(table.rows) if end is None else _bound(table, end, "to", 1)
    if first >= stop:
        raise DataError(
            f"{table.source} has no rows from {start or 'its start'} to {end or 'its end'}",
            fix=f"choose `from:` and `to:` within {table.rows[0]} to {table.rows[-1]}",
        )
    return table.take(slice(first, stop))


def _bound(table: Table, text: str, option: str, after: int) -> int:
    if table.dates is None:
        if text not in table.rows:
            fix = did_you_mean(text, table.rows[:5000]) or f"its rows are {table.rows[0]} to {table.rows[-1]}"
            raise DataError(f"{table.source} has no dates, and no row `{text}` for `{option}:`", fix=fix)
        return table.rows.index(text) + after
    try:
        if _BOUND.fullmatch(text):
            period = np.datetime64(text)  # a year, a month or a day
            step = np.array(after, dtype=f"timedelta64[{np.datetime_data(period.dtype)[0]}]")
            edge = (period + step).astype("datetime64[s]")
            return int(np.searchsorted(table.dates.astype("datetime64[s]"), edge))
    except ValueError:
        pass
    raise DataError(f'`{option}: "{text}"` is not a date', fix='write "2024-01-31", "2024-01" or "2024"')


def join(tables: Mapping[str, Table], source: str) -> Table:
    """One column for each asset's own table, over every date that any of them has."""
    parts = list(tables.values())
    for part in parts:
        if len(part.columns) != 1:
            raise DataError(
                f"{part.source} has {len(part.columns)} columns, and `*` joins files of one asset each",
                fix=f'name the column to take from each, like `field: "{part.columns[0]}"`',
            )
        if (part.dates is None or parts[0].dates is None) and part.rows != parts[0].rows:
            raise DataError(
                f"{part.source} and {parts[0].source} share neither dates nor the same row labels"
            )
    timelines = [part.dates for part in parts if part.dates is not None]
    dates = np.unique(np.concatenate(timelines)) if len(timelines) == len(parts) else None
    rows = parts[0].rows if dates is None else iso_labels(dates)
    check_cells(len(rows) * len(parts), source)
    values, traded = np.full((2, len(rows), len(parts)), np.nan)
    for column, part in enumerate(parts):
        at = slice(None) if dates is None else np.searchsorted(dates, timelines[column])
        values[at, column] = part.numbers()[:, 0]
        traded[at, column] = (part.values if part.traded is None else part.traded)[:, 0]
    shared = dict.fromkeys(note.replace(part.source, source, 1) for part in parts for note in part.notes)
    notes = (f"{source}: joined {counted(len(parts), 'file')}", *shared)
    warnings = tuple(warning for part in parts for warning in part.warnings)
    return Table(source, rows, tuple(tables), values, dates, notes, warnings, traded=traded)
