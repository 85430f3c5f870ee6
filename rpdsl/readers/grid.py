"""A file's cells, first as they lie, then as headed columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

Column = Sequence[str] | np.ndarray  # cells as written, or numbers or datetime64 from a typed source


class Stored(str):
    """The digits of a workbook's number, which have a decimal point whatever the text around them has."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """Rows of cells, with the line on which each starts. `separator` is blank for a workbook."""

    source: str
    rows: list[list[str]]
    lines: Sequence[int]
    separator: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length under their names. Under a two-row header, `assets` says whose each is.

    `vendor_gaps` is set for files, where -99.99 and -999 stand for missing numbers.
    """

    source: str
    names: Sequence[str]
    columns: Sequence[Column]
    assets: Sequence[str] | None = None
    lines: np.ndarray | None = None
    separator: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    vendor_gaps: bool = False

    def keep_rows(self, rows: np.ndarray) -> Sheet:
        """The rows at these positions."""
        positions = rows.tolist()
        columns = [
            column[rows] if isinstance(column, np.ndarray) else [column[row] for row in positions]
            for column in self.columns
        ]
        return replace(self, columns=columns, lines=None if self.lines is None else self.lines[rows])

    def keep_columns(self, positions: Sequence[int]) -> Sheet:
        """The columns at these positions."""
        return replace(
            self,
            names=[self.names[position] for position in positions],
            columns=[self.columns[position] for position in positions],
            assets=None if self.assets is None else [self.assets[position] for position in positions],
        )

    def noting(self, note: str) -> Sheet:
        """The same sheet, with one more note on how it was read."""
        return replace(self, notes=(*self.notes, f"{self.source}: {note}"))

    def warning(self, warning: str) -> Sheet:
        """The same sheet, with one more warning."""
        return replace(self, warnings=(*self.warnings, f"{self.source}: {warning}"))

    def line(self, row: int) -> str:
        """A row's place, for a message."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def as_text(column: Column) -> list[str]:
    """A column's cells as trimmed text, blank for a gap."""
    if not isinstance(column, np.ndarray):
        return [trimmed(cell) for cell in column]
    if column.dtype.kind == "M":
        stamps = np.datetime_as_string(column, unit="s").tolist()
        return ["" if stamp == "NaT" else stamp.removesuffix("T00:00:00") for stamp in stamps]
    if column.dtype.kind in "iu":
        return list(map(str, column.tolist()))
    return ["" if number != number else str(number).removesuffix(".0") for number in column.tolist()]


def trimmed(cell: str) -> str:
    """A cell without its padding, or the `="0005"` with which exports keep a spreadsheet's hands off it."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
