"""The columns of a pandas DataFrame or Series."""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np

from rpdsl.errors import DataError
from rpdsl.readers.formats.access import check_cells
from rpdsl.readers.grid import Column, Sheet, Stored, as_text
from rpdsl.readers.layouts.headings import is_label, mostly_fields


def frame_sheet(frame: Any, source: str) -> Sheet:
    """The index, unless it only counts rows that a column labels, and then the columns."""
    check_cells(frame.size, source)
    if frame.empty:
        raise DataError(f"{source} is empty")
    names, assets = _names(frame.columns, source)
    block = frame.to_numpy() if _is_numeric(frame.iloc[:, 0]) else None
    if block is not None and block.dtype.kind in "fiu":
        columns: list[Column] = list(block.T)
    else:
        columns = [_column(frame.iloc[:, position]) for position in range(len(names))]

    index = frame.index
    counts_rows = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    if counts_rows and (
        is_label(names[0]) or (block is None and np.array_equal(index, np.arange(len(index))))
    ):
        return Sheet(source, names, columns, assets)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return Sheet(
        source,
        [*("" if level.name is None else str(level.name) for level in levels), *names],
        [*map(_column, levels), *columns],
        None if assets is None else [""] * len(levels) + assets,
    )


def _names(columns: Any, source: str) -> tuple[list[str], list[str] | None]:
    """The column names, and under two levels of them the asset of each column."""
    levels = [as_text(_column(columns.get_level_values(level))) for level in range(columns.nlevels)]
    if len(levels) == 1:
        return levels[0], None
    if len(levels) == 2:
        for fields, assets in (levels, levels[::-1]):
            if mostly_fields(fields):
                return fields, assets
    varying = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    if len(varying) > 1:
        raise DataError(
            f"{source} has {len(levels)} levels of column names, and none of them names prices such as Close",
            fix="hand in a frame with one column for each asset",
        )
    return varying[0], None


def _is_numeric(values: Any) -> bool:
    return values.dtype.kind in "fiu"


def _column(values: Any) -> Column:
    """A Series or an Index, as numbers, as local times, or as text."""
    array = values.array
    if _is_numeric(values):
        whole = values.dtype.kind != "f" and not values.hasnans
        return values.to_numpy(dtype=np.int64) if whole else values.to_numpy(dtype=float, na_value=np.nan)
    if hasattr(array, "to_timestamp"):
        array = array.to_timestamp(how="end").normalize()
    if array.dtype.kind == "M" and hasattr(array, "tz_localize"):
        return np.asarray(array.tz_localize(None)).astype("datetime64[s]")
    return [
        "" if gap else _text(cell) for cell, gap in zip(values.tolist(), values.isna().tolist(), strict=True)
    ]


def _text(cell: object) -> str:
    return Stored(cell) if isinstance(cell, float) else unicodedata.normalize("NFC", str(cell))
