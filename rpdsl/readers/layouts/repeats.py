"""Rows that have the same date, and in a long layout the same asset."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rpdsl.errors import DataError, listing
from rpdsl.readers.grid import Sheet, as_text
from rpdsl.readers.table import counted, shown


def without_repeats(
    sheet: Sheet, moments: np.ndarray, compared: Sequence[int], assets: Sequence[str] | None = None
) -> tuple[Sheet, np.ndarray]:
    """The sheet with each repeated row once, and the rows kept. Rows that differ in a `compared` cell are refused."""
    keys = np.unique(moments, return_inverse=True)[1]
    if assets is not None:
        numbers = {name: number for number, name in enumerate(dict.fromkeys(assets))}
        keys = keys * len(numbers) + np.array([numbers[name] for name in assets])
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    if len(firsts) == len(keys):
        return sheet, np.arange(len(keys))
    again = np.flatnonzero(firsts[groups] != np.arange(len(keys)))
    earlier = firsts[groups[again]]
    originals, copies = sheet.keep_rows(earlier), sheet.keep_rows(again)
    for position in compared:
        pairs = zip(as_text(originals.columns[position]), as_text(copies.columns[position]), strict=True)
        for at, (one, other) in enumerate(pairs):
            if not _same(one, other):
                whose = "" if assets is None else f" for {shown(assets[again[at]])}"
                raise DataError(
                    f"{sheet.source}: {sheet.line(earlier[at])} and {sheet.line(again[at])} give different "
                    f"numbers{whose} on {as_text(moments[again[at:]])[0]}: the date comes twice, with "
                    f"`{shown(one)}` and `{shown(other)}` in the column `{sheet.names[position]}`",
                    fix="remove one of the rows, or add them up if both count"
                    + (
                        "; if they are different assets, add a column headed `ticker`"
                        if assets is None
                        else ""
                    ),
                )
    lines = listing(map(sheet.line, again.tolist()), 3)
    kept = np.sort(firsts)
    return sheet.keep_rows(kept).warning(f"left out {counted(len(again), 'repeated row')}: {lines}"), kept


def _same(one: str, other: str) -> bool:
    try:
        return one == other or float(one) == float(other)
    except ValueError:
        return False
