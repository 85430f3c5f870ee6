"""The settings of a taxable account, checked: its rates and rules, its date and its tax lots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from rpdsl.account.account import Account
from rpdsl.account.rule import Settings
from rpdsl.account.tax_law import TaxLaw
from rpdsl.errors import DataError, SpecError, did_you_mean, listing
from rpdsl.readers.holdings.lots import TaxLot

_GIVE_LOTS = 'set `tax_lots = read_lots("lots.csv")`'
_SAME_SHARES = 1e-3  # for each tax lot: exports round fractional shares
_STALE_DAYS = 7


def read_law(settings: Settings, account: Account, first: str) -> TaxLaw:
    """`first` is the setting that puts the rule in force."""
    rates = []
    for name in ("short_term_tax", "long_term_tax"):
        if (rate := settings.setting(name)) is None:
            fix = "set both rates, as in `short_term_tax = 40.8%` and `long_term_tax = 23.8%`"
            raise SpecError(f"`{first}` needs `{name}`", settings.place(first), fix)
        if rate >= 1:
            message = f"`{name}` of {rate:g} takes the whole gain"
            raise SpecError(message, settings.place(name), f"did you mean {rate:g}%?")
        rates.append(rate)
    if account.short_limit.any():
        message = "taxes on short positions are not modelled"
        raise SpecError(
            message, settings.place("short_limit"), "leave `short_limit` out of a taxable account"
        )
    return TaxLaw(rates[0], rates[1], settings.setting("lot_order", "best"), settings.setting("wash_sale", 0))


def _written_lots(settings: Settings) -> Sequence[TaxLot]:
    lots = getattr(settings.setting("tax_lots"), "lots", None)
    if lots is None and settings.place("tax_lots"):
        raise SpecError("`tax_lots` must come from `read_lots`", settings.place("tax_lots"), _GIVE_LOTS)
    return lots or ()


def _by_asset(settings: Settings) -> list[list[TaxLot]]:
    lots: dict[str, list[TaxLot]] = {asset: [] for asset in settings.market.assets}
    for lot in sorted(_written_lots(settings), key=lambda lot: lot.bought):
        lots[lot.asset].append(lot)
    return list(lots.values())


def shares_by_asset(settings: Settings) -> np.ndarray:
    """Without the last digits that adding in binary leaves, so that an order to sell all is for just what is held."""
    totals = (round(math.fsum(lot.shares for lot in lots), 9) for lots in _by_asset(settings))
    return np.array([float(f"{total:.15g}") for total in totals])


def read_lots(
    settings: Settings, account: Account, first: str
) -> tuple[date, tuple[tuple[TaxLot, ...], ...]]:
    """The date of the trades, and each asset's tax lots, oldest first."""
    place = settings.place("tax_lots")
    if place is None and account.current.any():
        raise SpecError(f"`{first}` needs the tax lots of what is held", settings.place(first), _GIVE_LOTS)
    account.require_value(first)
    account.require_price(first)
    assert account.holdings is not None
    today = _today(settings, first)
    for lot in _written_lots(settings):
        if lot.bought.date() > today:
            raise DataError(
                f"{lot.place}: the tax lot of {lot.asset} was bought on {lot.bought:%Y-%m-%d}, "
                f"after the account's date, {today}",
                place,
                "correct the row, or set `date` to the day of the trades",
            )
    pairs = zip(account.assets, _by_asset(settings), account.holdings.tolist(), strict=True)
    return today, tuple(_adding_up(settings, *each) for each in pairs)


def _adding_up(settings: Settings, asset: str, lots: list[TaxLot], held: float) -> tuple[TaxLot, ...]:
    """The lots, which must add up to what is `held`. The largest takes up a difference from rounding."""
    total = sum(lot.shares for lot in lots)
    rounding = _SAME_SHARES * sum(not lot.shares.is_integer() for lot in lots) + 1e-9 * (1 + total)
    if abs(total - held) > rounding or (total and held <= 0):
        rows = f" ({'; '.join(lot.place for lot in lots[:3])}{'; …' * (len(lots) > 3)})" if lots else ""
        raise DataError(
            f"`holdings` has {held:,.10g} shares of {asset}, and its tax lots have {total:,.10g}{rows}",
            settings.place("tax_lots"),
            "export both on the same day and `ignore` the same symbols in each, or leave `holdings` out",
        )
    largest = max(lots, key=lambda lot: lot.shares, default=None)
    return tuple(lot._replace(shares=lot.shares + (held - total)) if lot is largest else lot for lot in lots)


def _today(settings: Settings, first: str) -> date:
    last, written = settings.market.last_date(), settings.setting("date")
    if written is None:
        if last is None:
            message = f"`{first}` needs the date of the trades, and the market has no dated history"
            raise SpecError(
                message, settings.place(first), 'set it in the account, as in `date = "2024-07-26"`'
            )
        return last
    try:
        today = date.fromisoformat(written)
    except ValueError:
        message, fix = f'`date` cannot be "{written}"', 'write the year, month and day, as in "2024-07-26"'
        raise SpecError(message, settings.place("date"), fix) from None
    if last and not settings.place("price") and abs((today - last).days) > _STALE_DAYS:
        message = f"`date` is {today}, and gains are worked out at the prices of {last}"
        settings.warn(message, settings.place("date"), "bring the history to that date, or set `price`")
    return today


def read_recent_losses(settings: Settings, account: Account) -> np.ndarray:
    """A mask of the assets that may not be bought."""
    names = settings.setting("recent_losses", ())
    if strays := [
        name for name in names if name not in account.assets and not settings.market.is_left_out(name)
    ]:
        message = f"`recent_losses` names {listing(strays)}, which the market lacks"
        settings.warn(message, settings.place("recent_losses"), did_you_mean(strays[0], account.assets))
    return np.isin(account.assets, list(names))
