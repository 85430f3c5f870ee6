"""Finding the table in a grid: its header among titles, and its rows before footers and later tables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpdsl.errors import DataError, listing
from rpdsl.readers.dates import is_date
from rpdsl.readers.formats.access import check_cells
from rpdsl.readers.formats.workbook import sheet_position
from rpdsl.readers.grid import Grid, Sheet, trimmed
from rpdsl.readers.layouts.headings import DATE, IDENTIFIER, is_label, key, mostly_fields
from rpdsl.readers.numerals import CURRENCY, is_number
from rpdsl.readers.table import counted, shown

_TOP_ROWS = 100
_PROBED_CELLS = 12
_UNIT = re.compile(
    rf"|[(\[].*[)\]]|(?:in )?(?:{CURRENCY}|%)|-|units?|pcs|shares|text|[ymd]+(?:[-/.][ymd]+)+", re.I
)
_FRENCH_LIBRARY = re.compile(r"CRSP|Bloomberg database|-99\.99")


def headed(grid: Grid, choice: str | float | None) -> Sheet:
    """The table in a grid. Of several titled tables, it is the one `choice` names, or else the first."""
    filled = [position for position, row in enumerate(grid.rows) if any(map(str.strip, row))]
    if not filled:
        raise DataError(f"{grid.source} is empty", fix="export it again")
    top = [_cells(grid.rows[position]) for position in filled[:_TOP_ROWS]]
    at = _header_row(top, filled, grid)
    names, assets, end = _header(top, at)
    sheet = Sheet(grid.source, names, [], assets, None, grid.separator, grid.notes, grid.warnings, True)
    if at or end > 1:
        sheet = sheet.noting(f"the rows follow a header that ends on line {grid.lines[filled[end - 1]]}")

    tables = _tables(grid, filled[end:], top[at], " ".join(top[at - 1]) if at else "")
    titles = [title for title, _ in tables]
    chosen = 0 if choice is None else sheet_position(titles, choice, grid.source)
    if len(tables) > 1:
        said = f"read table {chosen + 1} of {len(tables)}, `{titles[chosen][:80] or 'untitled'}`"
        expected = choice is not None or any(_FRENCH_LIBRARY.search(" ".join(row)) for row in top[:at])
        sheet = (sheet.noting if expected else sheet.warning)(f"{said}; `sheet:` in `read` chooses one")
    body = tables[chosen][1]
    footer = _footer_length(grid, body)
    if footer:
        sheet = sheet.noting(f"left out the footer from line {grid.lines[body[-footer]]}")
    return _with_body(sheet, grid, body[: len(body) - footer])


def _cells(row: Sequence[str]) -> list[str]:
    """A row's trimmed cells, up to the last that holds something."""
    cells = [trimmed(cell) for cell in row]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def _probe(row: Sequence[str]) -> list[str]:
    """Enough of a row's cells to tell what kind of row it is."""
    half = _PROBED_CELLS // 2
    return [cell for cell in (row if len(row) <= _PROBED_CELLS else [*row[:half], *row[-half:]]) if cell]


def _has_date(row: Sequence[str]) -> bool:
    """Whether this is a row with a date, as opposed to a header made of dates."""
    cells = _probe(row)
    dates = sum(map(is_date, cells))
    return dates > 0 and not (dates > 1 and dates >= len(cells) - 1 and not is_date(row[0]))


def _is_wording(row: Sequence[str]) -> bool:
    return not any(is_number(cell) or is_date(cell) for cell in _probe(row))


def _header_row(top: list[list[str]], positions: list[int], grid: Grid) -> int:
    """Which of the top rows names the columns."""
    widths = Counter(len(row) for row in top if len(row) > 1)
    if not widths:
        raise DataError(
            f"{grid.source} has only one column, which starts `{shown(top[0][0])}`",
            fix="put dates or asset names in a first column, and separate cells by commas or tabs",
        )
    width = max(widths, key=lambda each: (widths[each] * each, each))
    wide = [at for at, row in enumerate(top) if len(row) > 1 and 2 * (len(row) - row.count("")) >= width]
    wide = wide or [at for at, row in enumerate(top) if len(row) > 1]
    data_rows = 0
    for at in wide:
        row = top[at]
        labelled = is_label(row[0]) or (any(map(is_label, _probe(row))) and _is_wording(row))
        if labelled and len(row) >= width - 1 and not _has_date(row):
            if data_rows == 0 or _is_wording(row):
                return at
        elif len(row) >= width and not _is_wording(row):
            data_rows += 1
        if data_rows > 5:
            break

    # No heading is a known one, so go by shape. Words after a blank line start afresh.
    for at in wide[1:8]:
        if positions[at] > positions[at - 1] + 1 and at + 1 < len(top) and _is_wording(top[at]):
            closed = all(len(row) < width or row[0].endswith(":") for row in top[:at])
            if closed or (not _is_wording(top[at + 1]) and len(top[at]) >= width):
                wide = wide[wide.index(at) :]
                break
    leading = [wide[0]]
    for at in wide[1:4]:
        if not _is_wording(top[at]):
            break
        leading.append(at)
    at = max(leading, key=lambda at: (len(set(top[at]) - {""}) >= width - 1, len(top[at]) >= width))
    if _has_date(top[at]) or not _can_be_names(top[at], top[at + 1 :]):
        raise DataError(
            f"{grid.source} has no header: line {grid.lines[positions[at]]} starts with data, "
            f"`{shown(', '.join(top[at][:4]))}`",
            fix="add a first line that names the columns, like `Date,AAPL,MSFT` or `asset,shares`",
        )
    return at


def _can_be_names(row: list[str], below: list[list[str]]) -> bool:
    """Numbers can be names too, such as 7203, if they are whole and the rows below are of another kind."""
    cells = _probe(row[1:])
    if not row[0] or not all(map(is_number, cells)):
        return True
    if not all(cell.isdigit() for cell in cells) or not below:
        return False
    return (
        below[0][0] in row[1:]
        or is_date(below[0][0])
        or (len(cells) > 1 and not "".join(below[0][1:]).isdigit())
    )


def _header(top: list[list[str]], at: int) -> tuple[list[str], list[str] | None, int]:
    """The column names, the asset over each under a two-row header, and where the data start."""
    names, assets, end = top[at], None, at + 1
    for upper in (at, at - 1):
        if 0 <= upper < len(top) - 1 and (pair := _fields_and_assets(top[upper], top[upper + 1])):
            (names, assets), end = pair, upper + 2
            break
    while end < len(top):
        row = top[end]
        if len(row) == 1 and is_label(row[0]) and (assets is not None or not names[0]):
            names = [row[0], *names[1:]]
        elif not (_is_units(row) and end + 1 < len(top) and (not row[0] or not _is_units(top[end + 1]))):
            break
        end += 1
    return names, assets, end


def _is_units(row: list[str]) -> bool:
    """Whether a row gives units. Its first cell must not be a name: USD and SHARES could be assets."""
    return (
        len(row) > 1
        and not row[0].isupper()
        and all(len(cell) < 40 and _UNIT.fullmatch(cell) for cell in row)
    )


def _fields_and_assets(upper: list[str], lower: list[str]) -> tuple[list[str], list[str]] | None:
    """Two header rows, one of fields and one of assets. A merged cell above covers the blanks after it."""
    if min(len(upper), len(lower)) < 2 or _is_units(lower):
        return None
    spread = list(upper) + [""] * (len(lower) - len(upper))
    for position in range(2, len(spread)):
        spread[position] = spread[position] or spread[position - 1]
    lower = lower + [""] * (len(spread) - len(lower))
    for fields, assets in ((spread, lower), (lower, spread)):
        corner = not assets[0] or is_label(assets[0]) or key(assets[0]) in ("security", "name")
        if corner and mostly_fields(fields[1:]) and not mostly_fields(assets[1:]):
            label = next((row[0] for row in (lower, spread) if key(row[0]).startswith("date")), "")
            return [label, *fields[1:]], ["", *assets[1:]]
    return None


def _tables(grid: Grid, body: list[int], header: list[str], title: str) -> list[tuple[str, list[int]]]:
    """Titles and rows. The header again starts another table if it has a title; if not, a new page."""
    tables: list[tuple[str, list[int]]] = [(title, [])]
    last = len(header) - 1
    for position in body:
        row, rows = grid.rows[position], tables[-1][1]
        if len(row) <= last or row[last].strip() != header[last] or _cells(row) != header:
            rows.append(position)
        elif rows and len(above := _cells(grid.rows[rows[-1]])) == 1 and not is_date(above[0]):
            rows.pop()
            if not re.match(r"page \d", above[0], re.IGNORECASE):
                tables.append((above[0], []))
    return tables


def _footer_length(grid: Grid, body: list[int]) -> int:
    """How many of the last rows are prose. `XOM,` is not: it is an asset with nothing beside it."""
    for count, position in enumerate(reversed(body)):
        cells = _cells(grid.rows[position])
        first = cells[0]
        spaces = first.count(" ")
        alone = len(grid.rows[position]) == 1 or position - 1 != body[max(0, len(body) - count - 2)]
        prose = first.startswith(("#", "*", "©")) or ": " in first or spaces > 4 or (spaces and alone)
        if len(cells) > 1 or is_date(first) or not prose:
            return count
    return len(body)


def _with_body(sheet: Sheet, grid: Grid, body: list[int]) -> Sheet:
    """The sheet with these rows, once each is known to fit under the header."""
    if not body:
        raise DataError(f"{grid.source} has a header and no rows", fix="export it again")
    rows, names = [grid.rows[position] for position in body], list(sheet.names)
    one_short = all(len(_cells(row)) == len(names) + 1 for row in rows[:20])
    if one_short and names[0] and key(names[0]) not in (*DATE, *IDENTIFIER) and sheet.assets is None:
        names.insert(0, "")
        sheet = sheet.warning("the header is one name short, and is taken to start over the second column")
    width = len(names)
    check_cells(width * len(rows), grid.source)
    short, beyond = [], []
    for at, row in enumerate(rows):
        if len(row) == width:
            continue
        line = grid.lines[body[at]]
        extra = [cell for cell in row[width:] if cell.strip()]
        if (
            extra
            and grid.separator
            and any(map(is_number, [*extra, *row[1:width]]))
            and not row[0].startswith("#")
        ):
            raise DataError(
                f"{grid.source}, line {line} has {len(_cells(row))} cells under a header of {width}",
                fix=f"name every column, and put quotes around any cell that holds `{grid.separator}`",
            )
        if extra:
            beyond.append(str(line))
        elif 1 < len(row) < width and grid.separator:
            short.append(str(line))
        rows[at] = row[:width] + [""] * (width - len(row))
    if short:
        sheet = sheet.warning(
            f"{counted(len(short), 'line')} with too few cells, read as gaps: {listing(short, 3)}"
        )
    if beyond:
        sheet = sheet.warning(f"left out cells past the last heading, on line {listing(beyond, 3)}")
    assets = None if sheet.assets is None else [""] * (width - len(sheet.assets)) + list(sheet.assets)
    lines = np.array([grid.lines[position] for position in body])
    sheet = replace(sheet, names=names, assets=assets, columns=list(zip(*rows, strict=True)), lines=lines)
    used = [at for at, name in enumerate(names) if name or any(map(str.strip, sheet.columns[at]))]
    return sheet.keep_columns(used)
