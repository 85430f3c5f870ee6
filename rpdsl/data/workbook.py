"""The cells of one sheet of an xlsx workbook."""

from __future__ import annotations

import io
import unicodedata
from collections.abc import Sequence
from typing import Any

from rpdsl.data.access import check_cells
from rpdsl.data.grid import Grid, Stored
from rpdsl.data.quiet import quiet
from rpdsl.data.table import name_key
from rpdsl.errors import DataError, did_you_mean, listing


def workbook_grid(content: bytes, source: str, sheet: str | float | None) -> Grid:
    """The sheet with this name or number, or else the first visible one that holds a table."""
    import openpyxl

    try:
        with quiet("openpyxl"):  # it warns of styles and extensions it skips
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            return _chosen_grid(book.worksheets, source, sheet)
    except DataError:
        raise
    except Exception:  # damage surfaces as any of zipfile's, the XML parser's or openpyxl's errors
        raise DataError(
            f"{source} is damaged, or not an xlsx workbook", fix="save it as xlsx or CSV"
        ) from None


def sheet_position(titles: Sequence[str], sheet: str | float, source: str) -> int:
    """Which of `titles` the `sheet` option means: one by name, or by number from 1."""
    keys = [name_key(title) for title in titles]
    written = sheet if isinstance(sheet, str) else f"{sheet:g}"
    if name_key(written) in keys:
        return keys.index(name_key(written))
    if sheet in range(1, len(titles) + 1):
        return int(sheet) - 1
    known = f"it has {listing(f'`{title}`' for title in titles)}" if any(titles) else "leave `sheet` out"
    raise DataError(f"{source} has no sheet `{written}`", fix=did_you_mean(written, titles) or known)


def _chosen_grid(sheets: list[Any], source: str, sheet: str | float | None) -> Grid:
    titles = [each.title for each in sheets]
    if sheet is None:
        candidates = [each for each in sheets if each.sheet_state == "visible"] or sheets
    else:
        candidates = [sheets[sheet_position(titles, sheet, source)]]
    for chosen in candidates:
        rows = _rows(chosen, source)
        if sum(len(row) - row.count("") > 1 for row in rows) > 1:
            break
    said = f"{source}: read sheet `{chosen.title}` of {listing(titles)}"
    lines = range(1, len(rows) + 1)
    if sheet is None and len(candidates) > 1:
        return Grid(source, rows, lines, warnings=(f"{said}; `sheet:` in `read` chooses one",))
    return Grid(source, rows, lines, notes=(said,) if len(titles) > 1 else ())


def _rows(sheet: Any, source: str) -> list[list[str]]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += len(row) + 10  # an empty row costs about as much as ten cells
        check_cells(cells, source)
        rows.append([_text(cell) for cell in row])
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", str(value).removesuffix(" 00:00:00"))
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        return Stored(str(value).zfill(len(cell.number_format)))  # a code such as 0005
    return Stored(value)
