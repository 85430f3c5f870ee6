"""From a table of prices or returns to a history without gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rpdsl import limits
from rpdsl.data.periods import rows_per_year
from rpdsl.data.plausibility import price_warnings, rate_warning, return_warnings
from rpdsl.data.table import Table, Text, counted, take_labels
from rpdsl.errors import DataError, did_you_mean, listing

__all__ = ["History", "align", "from_prices", "from_returns", "rate_warning", "rows_per_year", "to_returns"]

MISSING = ("drop_rows", "drop_assets", "carry", "error")
_LARGEST_RETURN = 1e30  # fourth powers, which shrinkage takes, stay finite


@dataclass(frozen=True, eq=False)
class History:
    """Simple returns, T rows by n assets, oldest first. A row is labelled by the end of its period.

    `last_price` (n) is each asset's latest price as traded. `starts` (T) dates the start of each period.
    """

    assets: tuple[str, ...]
    rows: Sequence[str] = field(repr=False)
    dates: np.ndarray | None = field(repr=False)
    returns: np.ndarray = field(repr=False)
    last_price: np.ndarray | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    starts: np.ndarray | None = field(default=None, repr=False)


def from_prices(table: Table, assets: Sequence[str] | None = None, missing: str = "drop_rows") -> History:
    """The returns between consecutive rows of prices, after gaps are dealt with as `missing` says."""
    table = _chosen(table, assets)
    _check_prices(table)
    complete = _without_gaps(table, missing, "price")
    returns = _differences(complete)
    last_price, stale = _last_prices(table.select(complete.columns))
    dates = complete.dates
    return History(
        assets=_names(table, complete, assets),
        rows=complete.rows[1:],
        dates=None if dates is None else dates[1:],
        returns=returns,
        last_price=last_price,
        notes=(*complete.notes, _extent(complete, "prices")),
        warnings=(*complete.warnings, *price_warnings(complete, returns), *stale),
        starts=None if dates is None else dates[:-1],
    )


def from_returns(table: Table, assets: Sequence[str] | None = None, missing: str = "drop_rows") -> History:
    """Simple returns as given, after gaps are dealt with as `missing` says."""
    table = _chosen(table, assets)
    _check_size(table, table.numbers())
    complete = _without_gaps(table, missing, "return")
    starts = None
    if table.dates is not None and complete.dates is not None:
        before = np.searchsorted(table.dates, complete.dates) - 1
        starts = table.dates[before]
        starts[before < 0] = np.datetime64("NaT")
    return History(
        assets=_names(table, complete, assets),
        rows=complete.rows,
        dates=complete.dates,
        returns=complete.values,
        notes=(*complete.notes, _extent(complete, "returns")),
        warnings=(*complete.warnings, *return_warnings(complete)),
        starts=starts,
    )


def to_returns(table: Table) -> Table:
    """Simple returns, labelled by their end. Rows with no price go; other gaps leave a gap on each side."""
    _check_prices(table)
    table = _without_empty_rows(table)
    returns = _differences(table)
    warnings = price_warnings(table, np.nan_to_num(returns))
    return replace(table.take(slice(1, None)), values=returns, traded=None, text={}).noting(warnings=warnings)


def align(history: History, factors: Table) -> tuple[History, np.ndarray]:
    """The rows of `history` that `factors` covers, and the factor returns (T by m) over the same periods.

    Rows are matched by date (by month, if both are monthly), or else by label. Several factor rows
    within one period of the history are compounded.
    """
    values = factors.numbers()
    _check_size(factors, values)
    if history.dates is not None and factors.dates is not None:
        first, last = _periods(history.dates, history.starts, factors.dates)
    else:
        positions = {label: position for position, label in enumerate(factors.rows)}
        first = last = np.array([positions.get(label, -1) for label in history.rows])
    matched = np.full((len(last), values.shape[1]), np.nan)
    matched[last >= 0] = values[last[last >= 0]]
    for row in np.flatnonzero(first < last):
        matched[row] = np.prod(1 + values[first[row] : last[row] + 1], axis=0) - 1
    kept = ~np.isnan(matched).any(axis=1)
    count = int(kept.sum())
    if count < max(2, min(len(history.rows), len(factors.rows)) / 4):
        raise DataError(
            f"only {count} of the history's {len(kept)} rows ({history.rows[0]} to {history.rows[-1]}) "
            f"match a row of {factors.source} ({factors.rows[0]} to {factors.rows[-1]})",
            fix="give factor returns for the same dates or row labels, at least as often as the history",
        )
    warnings = [*factors.warnings, *return_warnings(factors.take(last[kept]))]
    if not kept.all():
        lost = take_labels(history.rows, ~kept)
        warnings.append(
            f"{factors.source} has no factor returns for {counted(len(lost), 'row')} of the history, "
            f"left out: {listing(lost, 3)}"
        )
    notes = list(factors.notes)
    if (first < last)[kept].any():
        notes.append(f"{factors.source}: returns are compounded to the periods of the history")
    aligned = replace(
        history,
        rows=take_labels(history.rows, kept),
        dates=None if history.dates is None else history.dates[kept],
        starts=None if history.starts is None else history.starts[kept],
        returns=history.returns[kept],
        notes=tuple(dict.fromkeys([*history.notes, *notes])),
        warnings=tuple(dict.fromkeys([*history.warnings, *warnings])),
    )
    return aligned, matched[kept]


def _periods(ends: np.ndarray, starts: np.ndarray | None, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last position in `dates` that each period covers; -1 where it is not covered exactly."""
    own = rows_per_year(dates)
    alike = own == rows_per_year(ends)
    if starts is None:
        starts = np.full_like(ends, np.datetime64("NaT"))
    if alike and own == 12:
        ends, starts, dates = (array.astype("datetime64[M]") for array in (ends, starts, dates))
    last = np.searchsorted(dates, ends).clip(max=len(dates) - 1)
    before = np.searchsorted(dates, starts).clip(max=len(dates) - 1)
    before[starts < dates[0]] = -1
    bounded = dates[before] == starts
    if own == 252:  # the first row starts on the trading day before it
        bounded |= starts == np.busday_offset(dates[0].astype("datetime64[D]"), -1, roll="forward")
    opening = alike & (np.isnat(starts) | (last == 0))
    covered = (dates[last] == ends) & (bounded | opening)
    return np.where(covered, np.where(bounded, before + 1, last), -1), np.where(covered, last, -1)


def _chosen(table: Table, assets: Sequence[str] | None) -> Table:
    if assets is not None:
        table = table.select(assets)
    elif remarks := [name for name, text in table.text.items() if _only_words(table, name, text)]:
        warning = f"{table.source}: left out {counted(len(remarks), 'column')} of text: {listing(remarks)}"
        if len(remarks) < len(table.columns):
            table = table.select(name for name in table.columns if name not in remarks).noting(
                warnings=[warning]
            )
    if not table.columns or not len(table.rows):
        raise DataError(f"{table.source} has no {'rows' if table.columns else 'columns of numbers'}")
    if len(table.columns) > limits.ASSETS:
        raise DataError(
            f"{table.source} has {len(table.columns):,} assets, past the limit of {limits.ASSETS:,}",
            fix="choose some with `assets`",
        )
    return table


def _only_words(table: Table, name: str, text: Text) -> bool:
    """Whether a column is remarks, and not numbers in a spelling that went unread."""
    figures = any(sum(map(str.isdigit, cell)) * 2 >= len(cell) > 0 for cell in text.cells[:50])
    return bool(text.is_word.any() and not figures and np.isnan(table.values[:, table.position(name)]).all())


def _names(table: Table, complete: Table, assets: Sequence[str] | None) -> tuple[str, ...]:
    """The assets that are left, spelt as they were asked for."""
    if assets is None:
        return complete.columns
    return tuple(assets[table.position(name)] for name in complete.columns)


def _check_prices(table: Table) -> None:
    prices = table.numbers()
    faulty = (prices <= 0) | (prices == np.inf)
    if not faulty.any():
        return
    row, column = np.argwhere(faulty)[0]
    if np.mean(prices < 0) > 0.15 and np.nanmedian(np.abs(prices)) < 10 and faulty.sum() > 1:
        fix = "these look like returns; if they are, write `returns =` in place of `prices =`"
    else:
        fix = "correct the cell, or leave it blank for a gap"
    raise DataError(
        f"{table.place(row, table.columns[column])}: a price must be above zero and finite, "
        f"not {prices[row, column]:g}",
        fix=fix,
    )


def _check_size(table: Table, returns: np.ndarray) -> None:
    faulty = (returns > _LARGEST_RETURN) | (returns < -_LARGEST_RETURN)
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise DataError(
            f"{table.place(row, table.columns[column])}: a return of {returns[row, column]:g} is too large",
            fix="correct the cell, or leave it blank for a gap",
        )


def _differences(table: Table) -> np.ndarray:
    if len(table.rows) < 2:
        raise DataError(
            f"{table.source} has {counted(len(table.rows), 'row')} of prices, and a return takes two",
            fix="use a longer history",
        )
    with np.errstate(over="ignore"):
        returns = table.values[1:] / table.values[:-1] - 1
    _check_size(table, returns)
    return returns


def _without_empty_rows(table: Table) -> Table:
    empty = np.isnan(table.values).all(axis=1)
    if not empty.any():
        return table
    labels = take_labels(table.rows, empty)
    warning = f"{table.source}: left out {counted(len(labels), 'row')} with no numbers: {listing(labels, 3)}"
    return table.take(~empty).noting(warnings=[warning])


def _without_gaps(table: Table, missing: str, noun: str) -> Table:
    if missing not in MISSING:
        raise DataError(
            f'`missing` cannot be "{missing}"',
            fix=did_you_mean(missing, MISSING) or f"use {listing(MISSING)}",
        )
    gaps = np.isnan(table.values)
    if not gaps.any():
        return table
    if missing == "error" or (missing == "carry" and noun == "return"):
        row, column = np.argwhere(gaps)[0]
        reason = "" if missing == "error" else ", and only a price can be carried forward"
        raise DataError(
            f"{table.place(row, table.columns[column])}: the {noun} is missing{reason}",
            fix='fill it in, or set `missing = "drop_rows"` or `"drop_assets"`',
        )
    if gaps.all():
        raise DataError(f"{table.source} has no {noun}s for {listing(table.columns)}")
    table = _without_empty_rows(table)
    if missing == "drop_assets":
        return _drop_assets(table)
    return _drop_rows(_carry(table) if missing == "carry" else table, noun)


def _drop_assets(table: Table) -> Table:
    gaps, names = np.isnan(table.values).any(axis=0), np.array(table.columns, dtype=object)
    if gaps.all():
        raise DataError(f"every asset in {table.source} has a gap", fix='set `missing = "drop_rows"`')
    if not gaps.any():
        return table
    warning = f"{table.source}: left out {counted(gaps.sum(), 'asset')} with gaps: {listing(names[gaps])}"
    return table.select(names[~gaps]).noting(warnings=[warning])


def _carry(table: Table) -> Table:
    gaps = np.isnan(table.values)
    latest = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))[:, None]), axis=0)
    values = np.take_along_axis(table.values, latest, axis=0)
    filled = gaps & ~np.isnan(values)
    if not filled.any():
        return table
    names = listing(table.columns[column] for column in np.flatnonzero(filled.any(axis=0)))
    warning = f"{table.source}: carried the last price over {counted(filled.sum(), 'gap')} in {names}"
    return replace(table, values=values).noting(warnings=[warning])


def _drop_rows(table: Table, noun: str) -> Table:
    gaps = np.isnan(table.values)
    lost = gaps.any(axis=1)
    if not lost.any():
        return table
    counts = gaps.sum(axis=0)
    worst = sorted(np.flatnonzero(counts).tolist(), key=lambda column: -counts[column])
    causes = listing((_gap_cause(table, column, gaps[:, column], noun) for column in worst), 6)
    if len(lost) - lost.sum() < 2:
        raise DataError(
            f"{table.source} has fewer than two rows with a {noun} for every asset: {causes}",
            fix=f'add `drop: ["{table.columns[worst[0]]}"]` to `read`, or set `missing = "drop_assets"`',
        )
    warning = (
        f"{table.source}: left out {lost.sum():,} of {len(lost):,} rows for gaps: {causes}; "
        '`missing = "drop_assets"` would keep the rows and leave out those assets'
    )
    return table.take(~lost).noting(warnings=[warning])


def _gap_cause(table: Table, column: int, gaps: np.ndarray, noun: str) -> str:
    name, known = table.columns[column], np.flatnonzero(~gaps)
    if not len(known):
        return f"{name} has no {noun}s"
    causes = []
    if known[0] > 0:
        causes.append(f"starts late ({table.rows[known[0]]})")
    if known[-1] < len(gaps) - 1:
        causes.append(f"ends early ({table.rows[known[-1]]})")
    if len(inside := known[0] + np.flatnonzero(gaps[known[0] : known[-1]])):
        causes.append(f"has {counted(len(inside), 'gap')} (from {table.rows[inside[0]]})")
    return f"{name} {' and '.join(causes)}"


def _last_prices(table: Table) -> tuple[np.ndarray, list[str]]:
    """Each asset's latest price as traded, and a warning if some are older than the others."""
    rows = len(table.rows) - 1 - np.isnan(table.values)[::-1].argmin(axis=0)
    columns = np.arange(len(table.columns))
    prices = table.values[rows, columns]
    if table.traded is not None:
        traded = table.traded[rows, columns]
        prices = np.where((traded > 0) & (traded < np.inf), traded, prices)
    old = [f"{table.columns[column]} ({table.rows[rows[column]]})" for column in columns[rows < rows.max()]]
    warning = f"{table.source}: the latest price is older than {table.rows[rows.max()]} for {listing(old)}"
    return prices, [warning] if old else []


def _extent(table: Table, kind: str) -> str:
    size = f"{counted(len(table.rows), 'row')} of {kind} for {counted(len(table.columns), 'asset')}"
    return f"{table.source}: used {size}, {table.rows[0]} to {table.rows[-1]}"
