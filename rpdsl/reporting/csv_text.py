"""CSV in which names stay text when a spreadsheet opens it."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable

from rpdsl.errors import printable

ORDER_COLUMNS = ("asset", "shares", "value", "cost", "price", "trade", "side")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_MONTH = (
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_CONVERTED = re.compile(
    rf"true|false|(?=.*\d)(?:{_MONTH}|[\d\s.,:/%$€£()+-]|(?<=\d)e(?=[\d+-])|[ap]m$)+", re.IGNORECASE
)


def safe_text(name: str) -> str:
    """A name as a cell. Ordinary names are unchanged.

    One that would run as a formula gets a leading apostrophe. One that would turn into a number, date or truth
    value, such as 0005 or MAR24, gets a leading tab, which is not seen and which `strip` removes.
    """
    name = printable(name)
    if name.lstrip().startswith(_FORMULA_STARTS):
        return f"'{name}"
    return f"\t{name}" if _CONVERTED.fullmatch(name) else name


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows whose names have been through `safe_text`. None is an empty cell.

    Text beyond ASCII brings a byte-order mark, without which Excel does not take a file for UTF-8.
    """
    page = io.StringIO()
    for row in rows:
        cells = list(row)
        has_separator = any(isinstance(cell, str) and re.search("[;\t]", cell) for cell in cells)
        quoting = csv.QUOTE_NONNUMERIC if has_separator else csv.QUOTE_MINIMAL
        csv.writer(page, lineterminator="\n", quoting=quoting).writerow(cells)  # type: ignore[arg-type]
    text = page.getvalue()
    return text if text.isascii() else f"\ufeff{text}"
