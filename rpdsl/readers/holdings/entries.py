"""The rows of a table of positions, each told apart as a holding, cash or a total."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

from rpdsl.errors import DataError
from rpdsl.readers.dates import is_date
from rpdsl.readers.holdings import headings
from rpdsl.readers.holdings.headings import currency_in, is_currency
from rpdsl.readers.holdings.sections import Export, Row, Section
from rpdsl.readers.holdings.symbols import Symbols, names_in
from rpdsl.readers.table import shown

TOTAL = re.compile(
    r"\b(?:(?:sub-?)?tota(?:ls?|le|al|alt)|(?:gesamt|zwischen)?summe|(?:depot-?)?gesamt(?:wert)?|depotwert)\b|合[计計]",
    re.IGNORECASE,
)
CASH = re.compile(
    r"\b(?:cash|sweep|money (?:market|mkt|fund|accounts?)|mmda\d*|mmkt|pending|unsettled|deposit|"
    r"margin (?:balance|debit|loan)|"
    r"settlement fund|core position|liquidit\w+|geldmarkt\w*|\w*konto|guthaben|bargeld|barbestand|efectivo|"
    r"esp[eè]ces|contant\w*|kontant\w*)\b|现金",
    re.IGNORECASE,
)
_MONEY_FUND = re.compile(r"[A-Z]{3}XX|.*\*\*")
_PRICE_DRIFT = 0.05  # a value and a price may be quoted at different times


@dataclass(frozen=True)
class Entry:
    """`value` and `price` are in `currency`, which is blank for the account's own or an unknown one.

    `names` has every cell that names the row. `fault` says why a holding cannot be counted in shares.
    """

    role: Literal["holding", "cash", "total"]
    label: str
    names: list[str]
    row: Row
    asset: str | None = None
    quantity: float | None = None
    price: float | None = None
    value: float | None = None
    currency: str = ""
    fault: str = ""


def quantity_column(section: Section, heading: str | None) -> int | None:
    """`Amount` counts shares only where other columns have their price and value."""
    if heading is not None:
        return section.named(heading)
    amount = headings.AMOUNT if section.columns(headings.PRICE) and section.columns(headings.VALUE) else ()
    counted = filter(section.is_numeric, section.columns(headings.HOLDING))
    return next(iter((*section.columns(headings.QUANTITY), *counted, *section.columns(amount))), None)


class EntryReader:
    """Reads one table."""

    def __init__(
        self, export: Export, section: Section, symbols: Symbols, symbol: int, quantity: int
    ) -> None:
        self._export, self._section, self._symbols = export, section, symbols
        self._symbol, self._quantity = symbol, quantity
        naming = section.columns((*headings.IDENTIFIER, *headings.NAME))
        self._names = [symbol, *(at for at in naming if at != quantity)]
        self._price = section.column(headings.PRICE)
        values = [at for at in section.columns((*headings.VALUE, *headings.AMOUNT)) if at != quantity]
        # Of a local value and one "in EUR", the second is in the account's currency.
        self._values = sorted(values, key=lambda at: not currency_in(section.header[at]))
        self._currencies, self._kinds = section.columns(headings.CURRENCY), section.columns(headings.KIND)
        self._has_currencies = any(
            len({row[at] for row in section.rows} - {""}) > 1 for at in self._currencies
        )
        self._side, self._strike = section.column(headings.SIDE), section.column(headings.STRIKE)
        self._multiplier, self._rate = (
            section.column(headings.MULTIPLIER),
            section.column(headings.RATE_TO_BASE),
        )

    def entries(self) -> list[Entry]:
        return [entry for row in self._section.rows if (entry := self._entry(row))]

    def _figure(self, row: Row, column: int | None) -> float | None:
        """A heading may stand over a currency's code, with the figure beside it."""
        if column is not None and is_currency(row[column]) and not self._section.header[column + 1]:
            column += 1
        return self._export.figures.read(row[column], row.line)

    def _currency(self, row: Row, column: int | None) -> str:
        """What a figure's cell, its heading, the currency column after it or else the row's says."""
        after = [column + 1] if column is not None and column + 1 in self._currencies else []
        texts = (row[column], self._section.header[column], *(row[at] for at in (*after, *self._currencies)))
        return next(filter(None, map(currency_in, texts)), "")

    def _entry(self, row: Row) -> Entry | None:
        names = names_in(row, self._names)
        quantity, price = self._figure(row, self._quantity), self._figure(row, self._price)
        valued = next((at for at in self._values if self._figure(row, at) is not None), None)
        value, currency = self._figure(row, valued), self._currency(row, valued)
        label = names[0] if names else ""
        entry = Entry("holding", label, names, row, None, quantity, price, value, currency)
        if row.is_total or self._is_total(entry):
            return replace(entry, role="total", quantity=None)
        if row[self._strike] and self._figure(row, self._strike):
            label = label if " " in label else f"{label} option"
            return replace(entry, label=label, names=[label], fault="is an option")
        entry = replace(entry, asset=self._symbols.asset(row[self._symbol]))
        if self._is_cash(entry):
            return self._converted(self._cash(entry))
        if quantity is None:
            if entry.asset and row[self._quantity]:
                raise DataError(
                    f"{self._export.source}, line {row.line}: the quantity of {label}, "
                    f"`{shown(row[self._quantity])}`, is not a number",
                    fix="correct the cell, or name the right column with `quantity:`",
                )
            if value and not label:
                return replace(entry, role="total")
            is_holding = value or (row[self._symbol] and (price or entry.asset or " " not in label))
            return replace(entry, fault="has no quantity") if is_holding else None
        return self._converted(self._valued(entry, valued))

    def _is_total(self, entry: Entry) -> bool:
        """Funds and companies have "Total" in their names too, but with a symbol or a price."""
        row = entry.row
        if (
            row[self._symbol] not in self._symbols.assets
            and len(entry.names) == 1
            and TOTAL.fullmatch(entry.label)
        ):
            return True
        if (entry.quantity is not None and entry.price is not None) or row[
            self._symbol
        ] in self._symbols.assets:
            return entry.price is None and any(TOTAL.fullmatch(cell.rstrip(":")) for cell in row.filled[1:])
        label = entry.label or row.filled[0]
        is_named = entry.quantity is not None and len(label.split()) > 2
        return bool(TOTAL.search(label)) and not is_named

    def _is_cash(self, entry: Entry) -> bool:
        words = " ".join(entry.names)
        says_cash = bool(CASH.search(words) or _MONEY_FUND.fullmatch(entry.label))
        if entry.quantity is None:
            kinds = " ".join(entry.row[at] for at in self._kinds)
            if entry.asset is not None:
                return entry.price is None and (is_currency(entry.label) or bool(CASH.search(entry.label)))
            return says_cash or (
                entry.price is None and (is_currency(entry.label) or bool(CASH.search(kinds)))
            )
        if entry.asset is not None:
            return False
        if entry.price == 1 or (entry.price is None and entry.value == entry.quantity):
            return bool(entry.label) and not is_date(entry.label)
        if is_currency(entry.label):
            return says_cash or entry.price is None
        is_bare = entry.price is None and (entry.value is None or not entry.quantity)
        return is_bare and bool(CASH.search(entry.label) or _MONEY_FUND.fullmatch(entry.label))

    def _cash(self, entry: Entry) -> Entry:
        """Its sum is the value, or else the quantity, or else the only figure in a row that has slipped."""
        value = entry.quantity if entry.value is None else entry.value
        if value is None:
            rest = range(self._symbol + 1, len(entry.row.cells))
            figures = [figure for at in rest if (figure := self._figure(entry.row, at)) is not None]
            value = figures[0] if len(figures) == 1 else None
        currency = entry.currency or (entry.label if entry.value is None and is_currency(entry.label) else "")
        names = [*entry.names, currency]
        return replace(entry, role="cash", names=names, asset=None, value=value, currency=currency)

    def _valued(self, entry: Entry, valued: int | None) -> Entry:
        """With its sign, and the price of one share in the currency of its value."""
        row, quantity, price, value = entry.row, entry.quantity or 0.0, entry.price, entry.value
        if row[self._side].lower() in ("short", "s") or (value or 0) < 0:
            quantity, value = -abs(quantity), value and -abs(value)
        entry = replace(entry, quantity=quantity, value=value)
        if not quantity:
            return replace(entry, value=None)
        if (multiplier := self._figure(row, self._multiplier)) not in (None, 0, 1):
            return replace(entry, fault=f"has a multiplier of {multiplier:g}")
        quoted = self._currency(row, self._price)
        if value is None:
            price = price / 100 if price and quoted == "GBX" else price
            currency = "GBP" if quoted == "GBX" else quoted
            return replace(entry, price=price, value=price and quantity * price, currency=currency)
        if price and _is_near(quantity, price, value, drift=0):
            return entry
        each = replace(entry, price=value / quantity)
        if not price or _is_near(quantity, price, value):
            return each
        others = (self._figure(row, at) for at in (*self._values, *self._currencies) if at != valued)
        local = next((other for other in others if other is not None), None)
        in_pence = entry.currency == "GBP" and _is_near(quantity, price / 100, value)
        is_foreign = bool(quoted and entry.currency) and quoted != entry.currency
        if in_pence or (is_foreign if local is None else _is_near(quantity, price, local)):
            return each
        is_scaled = any(_is_near(quantity, price * scale, value) for scale in (100, 0.01))
        if (
            self._has_currencies
            and quoted
            and not currency_in(self._section.header[valued])
            and not is_scaled
        ):
            return replace(each, currency="")  # the row's currency is its price's alone
        return replace(
            entry,
            fault=f"is valued at {value:,.2f}, not at {quantity:,.10g} × {price:,.10g}, like a bond or option",
        )

    def _converted(self, entry: Entry) -> Entry:
        if not (rate := self._figure(entry.row, self._rate)):
            return entry
        return replace(
            entry,
            price=entry.price and entry.price * rate,
            value=entry.value and entry.value * rate,
            currency="",
        )


def _is_near(quantity: float, price: float, value: float, drift: float = _PRICE_DRIFT) -> bool:
    """Allowing for a price and a value rounded to cents."""
    return abs(abs(quantity * price) - abs(value)) <= drift * abs(value) + 0.005 * abs(quantity) + 0.01


def is_plainly_cash(entry: Entry) -> bool:
    """Whether more than a price of 1 says so."""
    words = " ".join(cell for cell in entry.row.filled if cell.lower() != "cash" or cell in entry.names)
    return entry.quantity is None or bool(
        CASH.search(words) or _MONEY_FUND.fullmatch(entry.label) or is_currency(entry.label)
    )
