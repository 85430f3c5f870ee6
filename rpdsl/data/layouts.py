"""From headed columns to a table with a column for each asset, whichever way the vendor laid it out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpdsl.data import headings
from rpdsl.data.access import check_cells
from rpdsl.data.bars import refuse_unknown_fields
from rpdsl.data.dates import is_date
from rpdsl.data.grid import Sheet, as_text
from rpdsl.data.labels import date_column, dated_rows, holds_words, name_column, named_rows, probe
from rpdsl.data.numerals import convert
from rpdsl.data.options import Options
from rpdsl.data.table import Table, Text, counted, name_key, repeated, shown
from rpdsl.data.timeline import by_date, iso_labels, without_times
from rpdsl.errors import DataError, did_you_mean, listing

_VENDOR_GAPS = (-99.99, -999.0)


def arrange(sheet: Sheet, options: Options, stem: str) -> Table:
    """The table in a sheet. `stem` names the asset of a file that has several figures for just one."""
    keys = [headings.key(name) for name in sheet.names]
    dates = date_column(sheet, keys, options)
    if dates is None and len(keys) > 2 and all(map(is_date, probe(sheet.names[1:]) or [""])):
        return arrange(_transposed(sheet), options, stem)
    tickers = None if dates is None or sheet.assets is not None else _ticker_column(sheet, keys, dates)
    if dates is None or _is_about_assets(sheet, keys, dates, tickers):
        return _undated(sheet, name_column(sheet, keys) if tickers is None else tickers, options)

    sheet, moments = dated_rows(sheet, dates, options)
    others = [position for position in range(len(keys)) if position not in (dates, tickers)]
    if not keys[0] and others[:1] == [0] and not holds_words(sheet.columns[0]):
        others = others[1:]  # a saved row counter
    if tickers is not None:
        return _long(sheet, moments, tickers, others, options)
    if sheet.assets is None and len(others) > 1:
        sheet = _with_joined_headings_split(sheet, others)
    if sheet.assets is not None:
        table = _field_of_each_asset(sheet, sheet.assets, others, options)
    elif _is_one_asset([keys[position] for position in others], options):
        table = _field_of_each_asset(sheet, [stem] * len(keys), others, options)
    else:
        table = _numbers(sheet, others, [sheet.names[position] for position in others], options, dated=True)
        if options.columns is None and not options.drop:
            refuse_unknown_fields(table, moments)
    return by_date(replace(table, label=sheet.names[dates]), moments)


def _transposed(sheet: Sheet) -> Sheet:
    cells = list(zip(*map(as_text, sheet.columns), strict=True))
    turned = replace(
        sheet,
        names=["date", *(row[0] for row in cells)],
        columns=[sheet.names[1:], *(row[1:] for row in cells)],
        assets=None,
        lines=None,
    )
    return turned.noting("dates run across the top, with a row for each asset")


def _ticker_column(sheet: Sheet, keys: Sequence[str], dates: int) -> int | None:
    """Beside dates, the column that says which asset a row is about."""
    headed = headings.find(keys, headings.IDENTIFIER)
    if headed is not None and headed != dates:
        column = sheet.columns[headed]
        if holds_words(column) or (_repeats(sheet, dates) and _repeats(sheet, headed)):
            return headed
        if keys[headed] in headings.TICKER and all(map(str.isdigit, probe(column))):
            return headed
    if len(keys) <= 20 and (dates != 0 or _repeats(sheet, dates)):
        worded = [position for position, column in enumerate(sheet.columns) if holds_words(column)]
        if worded and worded[0] != dates and (worded[0] == 0 or len(worded) == 1):
            return worded[0] if len(set(as_text(sheet.columns[worded[0]]))) > 1 else None
    return None


def _repeats(sheet: Sheet, position: int) -> bool:
    """Whether a column says the same things over and over, as dates and tickers do in a long layout."""
    cells = as_text(sheet.columns[position])
    return len(set(cells)) <= 0.75 * len(cells)


def _is_about_assets(sheet: Sheet, keys: Sequence[str], dates: int, tickers: int | None) -> bool:
    """Whether the dates are only a fact about each asset, such as the day it was bought."""
    if tickers is None:
        return False
    if (
        not {"shares", "quantity", "weight"}.isdisjoint(keys)
        and headings.find(keys, ("close", "open")) is None
    ):
        return tickers < dates or not _repeats(sheet, tickers)
    return not repeated(as_text(sheet.columns[tickers]))


def _undated(sheet: Sheet, labels: int, options: Options) -> Table:
    sheet, rows = named_rows(sheet, labels, options)
    others = [position for position in range(len(sheet.names)) if position != labels]
    if labels:
        sheet = sheet.noting(f"the column `{sheet.names[labels]}` names the rows")
        others = others if sheet.names[0] else others[1:]
    if headings.key(sheet.names[labels]) in ("date", "dates", "datum") and not rows[0].isdigit():
        sheet = sheet.warning(
            f"`{shown(rows[0])}` is not a known form of date, so the rows are taken as they stand, oldest "
            "first; `date_format:` in `read` gives the form"
        )
    if sheet.assets is not None or options.field is not None:
        table = _field_of_each_asset(
            sheet, sheet.assets or [options.field or ""] * len(sheet.names), others, options
        )
    else:
        table = _numbers(sheet, others, [sheet.names[position] for position in others], options, dated=False)
    return replace(table, rows=tuple(rows), label=sheet.names[labels])


def _numbers(
    sheet: Sheet, positions: Sequence[int], names: list[str], options: Options, dated: bool
) -> Table:
    """These columns under these names, with rows yet to be labelled."""
    if "" in names or repeated(names):
        sheet, positions, names = _distinct(sheet, positions, names, options)
    if not names:
        raise DataError(f"{sheet.source} has row labels and no columns", fix="add a column for each asset")
    values, texts, sheet = convert(sheet, positions, options)
    if (
        dated
        and sheet.vendor_gaps
        and (gaps := np.isin(values, np.multiply(_VENDOR_GAPS, options.unit))).any()
    ):
        values[gaps] = np.nan
        sheet = sheet.noting("-99.99 and -999 stand for gaps")
    text = {names[place]: cells for place, cells in texts.items()}
    return Table(
        sheet.source, (), tuple(names), values, None, sheet.notes, sheet.warnings, text, lines=sheet.lines
    )


def _distinct(
    sheet: Sheet, positions: Sequence[int], names: list[str], options: Options
) -> tuple[Sheet, list[int], list[str]]:
    """Without unnamed columns, exact copies, and namesakes that are not wanted anyway."""
    kept: dict[str, int] = {}
    for position, name in zip(positions, names, strict=True):
        if name not in kept:
            kept[name] = position
        elif (
            name
            and _is_wanted(name, options)
            and as_text(sheet.columns[position]) != as_text(sheet.columns[kept[name]])
        ):
            raise DataError(
                f"{sheet.source} has two different columns named `{shown(name)}`",
                fix=f'rename one, or leave both out with `drop: ["{name}"]` in `read`',
            )
    if kept.pop("", None) is not None:
        sheet = sheet.warning(f"left out {counted(names.count(''), 'column')} with no heading")
    return sheet, list(kept.values()), list(kept)


def _is_wanted(name: str, options: Options) -> bool:
    chosen = options.columns is None or name_key(name) in map(name_key, options.columns)
    return chosen and name_key(name) not in map(name_key, options.drop)


def _is_one_asset(keys: list[str], options: Options) -> bool:
    """Whether columns are one asset's figures. `columns:` that names some of them takes them as they are."""
    if options.field is not None:
        return True
    if options.columns is not None and all(headings.key(name) in keys for name in options.columns):
        return False
    return len(keys) > 1 and headings.are_fields(keys)


def _with_joined_headings_split(sheet: Sheet, positions: Sequence[int]) -> Sheet:
    """Headings such as AAPL.Close, Close_AAPL or ('Close', 'AAPL') as a two-row header, if all are so."""
    names, assets = list(sheet.names), [""] * len(sheet.names)
    for position in positions:
        if (pair := _field_and_asset(names[position])) is None:
            return sheet
        names[position], assets[position] = pair
    fields = [names[position] for position in positions]
    return (
        replace(sheet, names=names, assets=assets)
        if len(set(fields)) > 1 and headings.mostly_fields(fields)
        else sheet
    )


def _field_and_asset(heading: str) -> tuple[str, str] | None:
    if len(heading) > 80 or headings.is_field(heading):
        return None
    if heading.startswith("('"):
        heading = heading.strip("()'").replace("', '", "|")
    cuts = [(heading[: mark.start()], heading[mark.end() :]) for mark in re.finditer("[._ :|]", heading)]
    pairs = [pair for cut in cuts for pair in (cut, cut[::-1]) if headings.is_field(pair[0]) and pair[1]]
    return max(pairs, key=lambda pair: (not pair[0].isupper(), len(pair[0])), default=None)


def _price_columns(sheet: Sheet, positions: Sequence[int], options: Options) -> tuple[int, int | None]:
    """Among one asset's columns, the one for returns and, if that is adjusted, the close as traded."""
    dropped = set(map(name_key, options.drop))
    positions = [position for position in positions if name_key(sheet.names[position]) not in dropped]
    names = [sheet.names[position] for position in positions]
    keys = [headings.key(name) for name in names]
    adjusted, close = headings.find(keys, headings.ADJUSTED), headings.find(keys, headings.CLOSE)
    if options.field is not None:
        exact = [name_key(name) for name in names]
        if name_key(options.field) not in exact:
            fix = did_you_mean(options.field, names) or f"it has {listing(names)}"
            raise DataError(f"{sheet.source} has no field `{options.field}`", fix=fix)
        chosen = exact.index(name_key(options.field))
    elif adjusted is not None and (close is None or probe(sheet.columns[positions[adjusted]])):
        chosen = adjusted
    elif close is not None:
        chosen = close
    else:
        numeric = [at for at, position in enumerate(positions) if not holds_words(sheet.columns[position])]
        if len(numeric) != 1 or "vol" in keys[numeric[0]]:
            raise DataError(
                f"{sheet.source}: cannot tell which of its columns holds the prices: {listing(names)}",
                fix='name it in `read`, like `field: "Close"`',
            )
        chosen = numeric[0]
    return positions[chosen], positions[close] if chosen == adjusted and close is not None else None


def _field_of_each_asset(
    sheet: Sheet, assets: Sequence[str], positions: Sequence[int], options: Options
) -> Table:
    owned: dict[str, list[int]] = {}
    for position in positions:
        owned.setdefault(assets[position], []).append(position)
    chosen = [_price_columns(sheet, own, options) for own in owned.values()]
    if not chosen:
        raise DataError(f"{sheet.source} has row labels and no columns", fix="add a column for each asset")
    used = listing(dict.fromkeys(f"`{sheet.names[price]}`" for price, _ in chosen))
    closes = [close for _, close in chosen if close is not None]
    trading = f" for returns and `{sheet.names[closes[0]]}` for orders" if closes else ""
    sheet = sheet.noting(f"used {used}{trading}")
    table = _numbers(sheet, [price for price, _ in chosen], list(owned), options, dated=True)
    if not closes or len(table.columns) < len(chosen):
        return table
    traded = convert(sheet, [price if close is None else close for price, close in chosen], options)[0]
    return replace(table, traded=traded)


def _long(sheet: Sheet, moments: np.ndarray, tickers: int, others: Sequence[int], options: Options) -> Table:
    """One row for each date and asset, spread into a column for each asset in order of appearance."""
    names = as_text(sheet.columns[tickers])
    if "" in names:
        raise DataError(
            f"{sheet.source}, {sheet.line(names.index(''))}: the row names no asset", fix="fill it in"
        )
    sheet = sheet.noting(f"a row for each date and `{sheet.names[tickers]}`")
    flat = _field_of_each_asset(sheet, ["price"] * len(sheet.names), others, options)
    assets = {name: position for position, name in enumerate(dict.fromkeys(names))}
    columns = np.array([assets[name] for name in names])
    dates, rows = np.unique(without_times(moments, columns), return_inverse=True)
    check_cells(len(dates) * len(assets), sheet.source)

    def spread(cells: np.ndarray, gap: object) -> np.ndarray:
        wide = np.full((len(dates), len(assets)), gap, dtype=cells.dtype)
        wide[rows, columns] = cells
        return wide

    values = spread(flat.values[:, 0], np.nan)
    clashes = np.flatnonzero(~np.isclose(values[rows, columns], flat.values[:, 0], 1e-9, 0, equal_nan=True))
    if len(clashes):
        row = int(clashes[0])
        again = int(np.flatnonzero((rows == rows[row]) & (columns == columns[row]))[-1])
        raise DataError(
            f"{sheet.source}: {sheet.line(row)} and {sheet.line(again)} give different numbers for "
            f"{shown(names[row])} on {dates[rows[row]]}",
            fix="remove one of them",
        )
    text = {}
    if words := flat.text.get("price"):
        cells, is_word = spread(words.cells, ""), spread(words.is_word, False)
        text = {
            name: Text(cells[:, at], is_word[:, at]) for name, at in assets.items() if is_word[:, at].any()
        }
    traded = None if flat.traded is None else spread(flat.traded[:, 0], np.nan)
    return Table(
        sheet.source, iso_labels(dates), tuple(assets), values, dates, flat.notes, flat.warnings, text, traded
    )
