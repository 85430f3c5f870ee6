"""The conventions of research databases, such as CRSP and Compustat, that give a row for each date and security."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from rpdsl.errors import listing
from rpdsl.readers.grid import Column, Sheet, as_text
from rpdsl.readers.layouts import headings
from rpdsl.readers.table import counted

_CRSP_RETURNS = ("ret", "retx", "dlret", "dlretx")
_CRSP_GAPS = frozenset(
    [*"ABCDEPST", *(f"-{code}{tail}" for code in (44, 55, 66, 77, 88, 99) for tail in ("", ".0"))]
)


def without_crsp_codes(sheet: Sheet, keys: Sequence[str]) -> Sheet:
    """In CRSP, a letter or a code such as -99 is a missing return, a price of 0 is a missing price, and a minus
    marks a price as the middle of bid and ask.
    """
    if not {"permno", "permco", "cfacpr", "shrout"} & set(keys) and not {"prc", "ret"} <= set(keys):
        return sheet
    columns: list[Column] = list(sheet.columns)
    for position, key in enumerate(keys):
        if key not in (*_CRSP_RETURNS, "prc"):
            continue
        cells = as_text(columns[position])
        if key == "prc":
            plain = [cell.removeprefix("-") if cell.strip("0.") else "" for cell in cells]
            meaning = "a minus marks the middle of bid and ask, and 0 is a gap"
        else:
            plain = [
                "" if cell in _CRSP_GAPS or cell.rstrip("0") + "0" in _CRSP_GAPS else cell for cell in cells
            ]
            meaning = "a letter or a code such as -99 is a gap"
        if count := sum(old != new for old, new in zip(cells, plain, strict=True)):
            columns[position] = plain
            sheet = sheet.noting(f"in `{sheet.names[position]}`, {meaning} ({counted(count, 'cell')})")
    return replace(sheet, columns=columns)


def asset_names(sheet: Sheet, keys: Sequence[str], tickers: int) -> tuple[Sheet, list[str]]:
    """Each row's asset. Tickers change and are shared, so CRSP's permanent number says which rows belong together.

    A security is named by the last ticker in its rows, or by its number if it has none to itself.
    """
    names = as_text(sheet.columns[tickers])
    if (permanent := headings.find(keys, ("permno",))) in (None, tickers):
        return sheet, names
    assert permanent is not None
    numbers = as_text(sheet.columns[permanent])
    latest = {number: name for number, name in zip(numbers, names, strict=True) if name}
    users = Counter(latest.values())
    chosen = [latest[number] if users[latest.get(number, "")] == 1 else number for number in numbers]
    if changes := dict.fromkeys(
        f"{old} as {new}" for old, new in zip(names, chosen, strict=True) if old and old != new
    ):
        sheet = sheet.warning(
            f"followed `{sheet.names[permanent]}` where tickers change or are shared: {listing(changes)}"
        )
    return sheet, chosen
