"""The file that `--orders` writes."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from rpdsl.errors import printable
from rpdsl.reporting.csv_text import ORDER_COLUMNS, csv_text, safe_text

_FIGURES = ORDER_COLUMNS[1:-1]


def orders_file(record: Mapping[str, Any], path: str) -> str | bytes:
    """One row for each order, sales first and negative: a workbook if the path says so, else CSV."""
    rows = [
        [order["asset"], *(_tidy(order[key]) for key in _FIGURES), "buy" if order["trade"] > 0 else "sell"]
        for order in record["orders"]
    ]
    if path.lower().endswith(".xlsx"):
        return _workbook(rows)
    return csv_text([ORDER_COLUMNS, *([safe_text(name), *rest] for name, *rest in rows)])


def _tidy(number: float | None) -> float | None:
    """Without the last digits, which are only binary rounding."""
    return float(f"{number:.14g}") if isinstance(number, float) else number


def _workbook(rows: list[list[Any]]) -> bytes:
    from openpyxl import Workbook

    book, content = Workbook(), io.BytesIO()
    sheet = book.active
    sheet.title = "orders"
    sheet.append(ORDER_COLUMNS)
    for place, (name, *rest) in enumerate(rows, start=2):
        sheet.append([printable(name), *rest])
        cell = sheet.cell(place, 1)
        cell.data_type, cell.number_format = "s", "@"  # never a formula
    book.save(content)
    return content.getvalue()
