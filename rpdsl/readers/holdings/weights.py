"""A fund's holdings file, or any table of weights, as weights that add up to 1."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from rpdsl import tolerances
from rpdsl.errors import DataError, listing
from rpdsl.readers.holdings import headings
from rpdsl.readers.holdings.entries import CASH, TOTAL
from rpdsl.readers.holdings.headings import is_currency
from rpdsl.readers.holdings.sections import Export, Row, Section, read_export
from rpdsl.readers.holdings.symbols import Symbols, names_in
from rpdsl.readers.options import Options
from rpdsl.readers.sources import Input, Sources
from rpdsl.readers.table import counted, repeated, shown

_CASH_OR_DERIVATIVE_CLASS = re.compile(
    r"cash\b|money market|currency|fx\b|futures?\b|(?:index |currency )?(?:forward|future|swap|option)s?$|"
    r"derivative|short.term (?:reserve|investment)|geldmarkt|barmittel",
    re.IGNORECASE,
)
_CASH_OR_DERIVATIVE_NAME = re.compile(
    rf"{CASH.pattern}|\b(?:fut|futures?|e-?mini|swap|forward|fwd|trsy oblig|liquidity|collateral|"
    r"other assets|payables|receivables)\b|^(?:u\.?s\.? dollars?|euro|pound sterling|japanese yen)$",
    re.IGNORECASE,
)
_SHARE_TICKER = re.compile(r"(?!CASH$|[A-Z]{3}XX$)[A-Z]{1,5}(?:[-./ ][A-Z]{1,3})?")
_WHOLE = 0.02  # how far from 100% a complete list may be


@dataclass(frozen=True)
class Weights:
    """Each asset's weight as read from `source`, rescaled to add up to 1."""

    source: str
    weights: dict[str, float]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Constituent:
    names: list[str]
    asset: str | None
    weight: float
    is_cash_or_derivative: bool


def read_weights(
    sources: Sources,
    path: str | Input,
    assets: Sequence[str] = (),
    *,
    column: str | None = None,
    ignore: Sequence[str] = (),
    stale: Collection[str] = (),
    options: Options | None = None,
) -> Weights:
    """Holdings are named as in `assets`, and must be among them. With no `assets`, they are as written.

    The weight of a `stale` asset, which left the market because its prices stopped, is spread over the others.
    """

    def headed(section: Section) -> int | None:
        return section.column(headings.WEIGHT) if column is None else section.named(column)

    export = read_export(sources, path, options or Options(), lambda each: headed(each) is not None, [column])
    export.require_headings(column=column)
    source, symbols = export.source, Symbols(assets, ignore, export.sections)
    tables = [(each, at) for each in export.sections if (at := headed(each)) is not None and each.rows]
    tables = [table for table in tables if symbols.column(table[0]) is not None] or tables
    tables = tables or [_only_figures(export, symbols)]
    rows = [row for section, at in tables for row in _constituents(export, section, at, symbols)]

    dropped = [row for row in rows if row.is_cash_or_derivative]
    ignored = [
        row for row in rows if symbols.is_ignored(row.names, row.asset) and not row.is_cash_or_derivative
    ]
    gone = [row for row in rows if row.asset is None and row.names[0] in stale]
    left_out = set(map(id, (*dropped, *ignored, *gone)))
    kept = [row for row in rows if id(row) not in left_out and row.weight]
    whole = sum(row.weight for row in rows)
    unit = 0.01 if whole > 5 else 1.0
    if strays := [row for row in kept if symbols.lacks(row.asset)]:
        names = list(dict.fromkeys(row.names[0] for row in strays))
        share = sum(row.weight for row in strays) / (whole or 1)
        raise symbols.refusal(
            f"{source} has {listing(names)}, which the market does not ({share:.2%} of the weight)",
            names,
            names,
            "to rescale the rest",
        )
    if (total := sum(row.weight for row in kept)) <= tolerances.EPSILON:
        raise DataError(
            f"the weights in {source} add up to {total:g}, so they cannot be rescaled to 100%",
            fix="name the right column with `column:`, or use `read` to take them as they are",
        )
    weights: dict[str, float] = {}
    for row in kept:
        name = row.asset or row.names[0]
        weights[name] = weights.get(name, 0.0) + row.weight / total

    section, at = tables[0]
    is_share = whole * unit < 5
    notes = [f"took {counted(len(weights), 'weight')} from column `{section.header[at] or at + 1}`"]
    for found, what in ((dropped, "left out cash and derivatives:"), (ignored, "ignored")):
        if found:
            notes.append(f"{what} {listing(dict.fromkeys(row.names[0] for row in found))}")
    if abs(total * unit - 1) > tolerances.EPSILON:
        notes.append(
            f"rescaled the weights from {f'{total * unit:.2%}' if is_share else f'{total:,.0f}'} to 100%"
        )
    warnings = []
    if gone:
        warnings.append(f"left out {listing(row.names[0] for row in gone)}, whose prices have stopped")
    if is_share and abs(whole * unit - 1) > _WHOLE:
        warnings.append(
            f"all its rows add up to {whole * unit:.1%}, and were rescaled; is the list complete?"
        )
    if len(weights) < len(kept):
        twice = repeated([row.asset or row.names[0] for row in kept])
        warnings.append(f"added up the rows of {listing(twice)}; check that each is one security")
    return Weights(
        source,
        weights,
        (*export.grid.notes, *(f"{source}: {note}" for note in notes), *symbols.notes(source)),
        (
            *export.grid.warnings,
            *export.figures.warnings,
            *(f"{source}: {warning}" for warning in warnings),
            *symbols.warnings(source),
        ),
    )


def _only_figures(export: Export, symbols: Symbols) -> tuple[Section, int]:
    """With no heading that means a weight: the column of market values, or the only column of numbers."""
    section = max(export.sections, key=lambda each: len(each.rows), default=None)
    if section is None or not section.rows:
        raise DataError(
            f"{export.source} has no table of weights", fix="it needs a symbol and a weight in each row"
        )
    if len(section.rows) == 1 and any(map(symbols.asset, section.header.filled)):
        (row,) = section.rows  # a column for each asset
        rows = [Row(pair, row.line) for pair in zip(section.header.cells, row.cells, strict=False)]
        return Section(Row(["asset", "weight"], section.header.line), rows=rows), 1
    if (value := section.column(headings.VALUE)) is not None:
        return section, value
    others = {symbols.column(section), *section.columns((*headings.QUANTITY, *headings.PRICE))}
    numeric = [at for at in range(len(section.keys)) if at not in others and section.is_numeric(at)]
    if len(numeric) != 1:
        raise DataError(
            f"{export.source} has no heading that means a weight: line {section.header.line} has "
            f"{listing(section.header.filled, 20)}",
            fix=f'name the column, as in `column: "{section.header[numeric[0]] if numeric else "Weight"}"`',
        )
    return section, numeric[0]


def _constituents(export: Export, section: Section, column: int, symbols: Symbols) -> Iterator[_Constituent]:
    if (symbol := symbols.column(section)) is None:
        raise DataError(
            f"no column of {export.source} names an asset of the market: line {section.header.line} has "
            f"{listing(section.header.filled, 20)}",
            fix="head the column of symbols `Ticker`",
        )
    naming = [symbol, *section.columns((*headings.TICKER, *headings.NAME, *headings.IDENTIFIER))]
    kinds = section.columns(headings.KIND)
    for row in section.rows:
        names, asset = names_in(row, naming), symbols.asset(row[symbol])
        weight = _weight(export, row, column, asset)
        if weight is None or (asset is None and _is_total(row, names)):
            continue
        if not names:
            raise DataError(
                f"{export.source}, line {row.line}: the row has a weight and no name",
                fix="fill in its symbol, or remove the row",
            )
        by_class = any(
            _CASH_OR_DERIVATIVE_CLASS.match(text) for text in (section.title, *(row[at] for at in kinds))
        )
        by_name = any(_CASH_OR_DERIVATIVE_NAME.search(name.replace("_", " ")) for name in names)
        if is_currency(row[symbol]):
            is_dropped = by_class or by_name or asset is None
        else:
            is_dropped = asset is None and (
                by_class or (by_name and not _SHARE_TICKER.fullmatch(row[symbol]))
            )
        yield _Constituent(names, asset, weight, is_dropped)


def _weight(export: Export, row: Row, column: int, asset: str | None) -> float | None:
    """None for a row of text. A weight shown only as below some bound counts as zero."""
    cell = row[column]
    weight = 0.0 if cell.startswith("<") else export.figures.read(cell, row.line)
    if weight is None and asset is not None:
        fault = f"`{shown(cell)}`, is not a number" if cell else "is blank"
        raise DataError(
            f"{export.source}, line {row.line}: the weight of {asset}{',' * bool(cell)} {fault}",
            fix="correct the cell, or name the right column with `column:`",
        )
    return weight


def _is_total(row: Row, names: list[str]) -> bool:
    label = names[0] if names else row.filled[0]
    is_short = len(names) < 2 and len(label.split()) < 4
    return row.is_total or len(row.filled) == 1 or (is_short and bool(TOTAL.search(label)))
