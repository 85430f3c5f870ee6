"""Sheets that give each asset its own column of dates, as Bloomberg's and Refinitiv's add-ins fill them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpdsl.data import headings
from rpdsl.data.access import check_cells
from rpdsl.data.dates import is_date, is_date_code
from rpdsl.data.grid import Column, Grid, Sheet, as_text, trimmed
from rpdsl.data.labels import dated_rows, holds_words, probe
from rpdsl.data.numerals import is_gap, is_number
from rpdsl.data.options import Options
from rpdsl.data.repeats import without_repeats
from rpdsl.data.table import counted, repeated
from rpdsl.data.timeline import without_times
from rpdsl.errors import DataError, listing

_TOP_ROWS = 100
_COPY_NUMBER = re.compile(r"\.\d+$")  # pandas reads Date,Date as Date,Date.1


def joined_blocks(grid: Grid, options: Options) -> Sheet | None:
    """Blocks of a date column and its figures, side by side, joined by date. None for any other layout."""
    top = next((at for at, row in enumerate(grid.rows[:_TOP_ROWS]) if _is_data(row)), 0)
    header = [row for row in grid.rows[:top] if any(map(str.strip, row))]
    if not header or options.label is not None:
        return None
    starts = _date_columns(header[-1], grid.rows[top])
    if len(starts) < 2 or any(map(str.strip, grid.rows[top][: starts[0]])):
        return None
    width = max(map(len, grid.rows))
    check_cells(width * len(grid.rows), grid.source)
    header = [[trimmed(cell) for cell in row] + [""] * (width - len(row)) for row in header]
    columns = list(zip(*(row + [""] * (width - len(row)) for row in grid.rows[top:]), strict=True))
    whole = Sheet(
        grid.source,
        header[-1],
        columns,
        lines=np.array(grid.lines[top:]),
        separator=grid.separator,
        notes=grid.notes,
        warnings=grid.warnings,
        vendor_gaps=True,
    )
    return _joined(whole, header, starts, options)


def joined_frame_blocks(sheet: Sheet) -> Sheet:
    """The same for the columns of a DataFrame; the sheet as it is, in any other layout."""
    starts = _date_columns(sheet.names, [as_text(column[:1])[0] for column in sheet.columns])
    if len(starts) < 2 or starts[0] > 0 or sheet.assets is not None:
        return sheet
    return _joined(sheet, [list(sheet.names)], starts, Options()) or sheet


def _is_data(row: Sequence[str]) -> bool:
    cells = [trimmed(cell) for cell in row[:12] if cell.strip()]
    return any(
        (is_date(day) or is_date_code(day)) and is_number(figure)
        for day, figure in zip(cells, cells[1:], strict=False)
    ) and not headings.is_label(cells[0])


def _date_columns(names: Sequence[str], row: Sequence[str]) -> list[int]:
    """The columns that hold a date in the first row, and those under the same heading for dates as the first."""
    keys = [headings.key(_COPY_NUMBER.sub("", name)) for name in names]
    first = next((key for key in keys if key), "")
    headed = [at for at, key in enumerate(keys) if key == first] if first in headings.DATE else []
    if len(headed) > 1 and not all(
        headings.is_label(_COPY_NUMBER.sub("", names[at].strip())) for at in headed
    ):
        headed = [at for at in headed if names[at].strip() == names[headed[0]].strip()]  # DAY is a ticker too
    return sorted({*headed, *(at for at, cell in enumerate(row) if is_date(trimmed(cell)))})


def _joined(whole: Sheet, header: list[list[str]], starts: list[int], options: Options) -> Sheet | None:
    spans = [
        range(start, stop) for start, stop in zip(starts, [*starts[1:], len(whole.columns)], strict=True)
    ]
    figures = [[at for at in span[1:] if any(as_text(whole.columns[at]))] for span in spans]
    live = [
        place
        for place, own in enumerate(figures)
        if not all(map(is_gap, as_text(whole.columns[starts[place]])))
    ]
    if len(live) < 2 or not all(_is_series(whole.columns, starts[place], figures[place]) for place in live):
        return None
    if (naming := _naming(whole, header, spans, figures)) is None:
        return None
    names, assets = naming

    parts = []
    for place in live:
        block = whole.keep_columns([starts[place], *figures[place]])
        block = block.keep_rows(
            np.flatnonzero([any(row) for row in zip(*map(as_text, block.columns), strict=True)])
        )
        block, moments = dated_rows(block, 0, options)
        block, kept = without_repeats(block, moments, range(1, len(block.columns)))
        whole = replace(whole, warnings=block.warnings)
        parts.append((block.columns[1:], without_times(moments[kept]).astype("datetime64[s]")))
    dates = np.unique(np.concatenate([moments for _, moments in parts]))
    used = [at for place in live for at in figures[place]]
    check_cells(len(dates) * len(used), whole.source)
    columns = [
        _spread(column, np.searchsorted(dates, moments), len(dates))
        for own, moments in parts
        for column in own
    ]
    if empty := [spans[place] for place in range(len(spans)) if place not in live]:
        titles = (
            next(filter(None, ((assets or names)[at] for at in span[1:])), str(span[0] + 1)) for span in empty
        )
        whole = whole.warning(
            f"left out {counted(len(empty), 'column')} of dates with none in it: {listing(titles)}"
        )
    return replace(
        whole,
        names=["date", *(names[at] for at in used)],
        columns=[dates, *columns],
        assets=None if assets is None else ["", *(assets[at] for at in used)],
        lines=None,
    ).noting(f"joined {len(live):,} series by date, each from its own column of dates")


def _is_series(columns: Sequence[Column], dates: int, figures: list[int]) -> bool:
    """Whether dates stand beside numbers, as opposed to the tickers of a long layout or a list of trades."""
    cells = [cell for cell in as_text(columns[dates]) if cell]
    worded = (holds_words([cell for cell in probe(columns[at]) if not is_gap(cell)]) for at in figures)
    return bool(figures) and len(set(cells)) > 0.75 * len(cells) and not any(worded)


def _naming(
    whole: Sheet, header: list[list[str]], spans: list[range], figures: list[list[int]]
) -> tuple[list[str], list[str] | None] | None:
    """Each column's heading and, unless those name the assets, its asset. None if the blocks are not alike."""
    names = [
        _COPY_NUMBER.sub("", name) if headings.is_field(_COPY_NUMBER.sub("", name)) else name
        for name in header[-1]
    ]
    own = [names[at] for block in figures for at in block]
    if all(own) and not repeated(own) and not headings.mostly_fields(own):
        return names, None
    for row in header:
        for offset in range(min(map(len, spans))):
            titles = [row[span[offset]] for span in spans]
            if all(titles) and not repeated(titles) and not any(map(is_date, titles)) and _are_assets(titles):
                assets = [""] * spans[0][0] + [
                    title for title, span in zip(titles, spans, strict=True) for _ in span
                ]
                return [
                    name if name and name != asset else "price"
                    for name, asset in zip(names, assets, strict=True)
                ], assets
    if len({tuple(names[at] for at in block) for block in figures}) > 1 and not repeated(own):
        return None
    raise DataError(
        f"{whole.source} has {len(spans)} columns of dates, and does not name a different asset over each",
        fix="put each asset's name in a row above its dates, or over its prices",
    )


def _are_assets(titles: list[str]) -> bool:
    return not headings.mostly_fields(titles) and not any(
        headings.is_label(_COPY_NUMBER.sub("", title)) for title in titles
    )


def _spread(column: Column, rows: np.ndarray, count: int) -> list[str]:
    cells = np.full(count, "", dtype=object)
    cells[rows] = np.array(as_text(column) if isinstance(column, np.ndarray) else column, dtype=object)
    return cells.tolist()
