"""Splitting text into cells at whichever separator it uses."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections import Counter

from rpdsl.errors import DataError
from rpdsl.readers.formats.access import check_cells
from rpdsl.readers.grid import Grid

_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_FENCE = re.compile(r"^(?:```|~~~).*$", re.MULTILINE)
_CELLS_IN_A_LINE = 4  # at least, for the limit: even an empty line takes that much memory
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000


def split(text: str, source: str, warnings: list[str]) -> Grid:
    """The rows of delimited text whose lines end in a line feed."""
    if "```" in text or "~~~" in text:
        text = _FENCE.sub("", text)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text[:_SAMPLE_CHARACTERS])
    if separator == " ":
        text = re.sub(" +", " ", text).replace(" \n", "\n")
    line_count = text.count("\n")
    check_cells(max(text.count(separator) + line_count, _CELLS_IN_A_LINE * line_count), source)
    if '"' not in text and separator != " ":
        rows = [line.split(separator) for line in text.split("\n")]
        return Grid(source, rows, range(1, len(rows) + 1), separator, warnings=tuple(warnings))

    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num + 1)
    except csv.Error:
        rows.append([])
    # The last line is ours. It goes missing only inside a quote that never ends.
    if rows[-1] != ["\0"]:
        raise DataError(
            f"{source}, line {lines[len(rows) - 1]}: a quote is never closed, or a cell is far too long",
            fix='close the quote; inside a quoted cell, write a quote as ""',
        )
    return Grid(source, rows[:-1], lines[: len(rows) - 1], separator, warnings=tuple(warnings))


def _separator(sample: str) -> str:
    """Commas also stand in numbers and names, so another mark wins if it splits as many rows."""
    commas = _widths(sample, ",")
    regular = max(commas.values(), default=0)
    reach = {mark: _widths(sample, mark).total() for mark in "\t;|" if mark in sample}
    best = max(reach, key=reach.__getitem__, default=None)
    if best is not None and reach[best] >= max(regular, 1):
        return best
    lines = [
        " ".join(line.split()) for line in sample.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS] if line.strip()
    ]
    spaced = max(_widths("\n".join(lines), " ").values(), default=0)
    return " " if regular < 2 and spaced > max(1, 0.8 * len(lines)) else ","


def _widths(sample: str, separator: str) -> Counter[int]:
    """How many of the first rows have each number of cells, from two."""
    reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
    widths: Counter[int] = Counter()
    with contextlib.suppress(csv.Error):
        widths.update(len(row) for row in itertools.islice(reader, _SAMPLE_ROWS) if len(row) > 1)

    return widths
