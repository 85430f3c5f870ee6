"""Writes the spec, with comments on what to change."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rpdsl.cli.first_spec.files import Reading, read_history, read_holdings
from rpdsl.cli.first_spec.limits import cap_and_cash
from rpdsl.errors import DataError, printable
from rpdsl.estimators.history import History
from rpdsl.readers.holdings.positions import Positions
from rpdsl.readers.periods import rows_per_year
from rpdsl.readers.sources import Sources
from rpdsl.syntax.formatter import format_text
from rpdsl.syntax.unparse import quoted

_TINY_SHARE = 1e-6  # a share's weight where there are no prices, so that lots limit nothing
_VALUE = 100_000
DOUBTS = "doubt=0..3"
_OPENING = """\
# A first spec for your files. Its limits and fees are placeholders: make them yours before you trade.
# Run it with `rpdsl solve`, and look up any word in it with `rpdsl help`, as in `rpdsl help lot`.
"""
_FEES = """\
  linear_cost = 10bp  # spread and commission, on each amount traded
  # fixed_cost = 5  # if each order has a fee
"""
_SOLVER = """
# Stop this close to the best, or after this many seconds with the best so far.
solver { gap = 0.1%; time_limit = 20 }
"""


def first_spec(
    folder: Path,
    prices: str | None,
    positions: str | None,
    account: Sequence[str],
    ignore: Sequence[str],
    whole_shares: bool = True,
) -> tuple[str, list[str]]:
    """The text of a spec to be kept in `folder`, and the choices that were made in reading the files."""
    sources = Sources(Path())
    market = None if prices is None else read_history(sources, prices)
    assets = market[1].assets if market else ()
    held = None if positions is None else read_holdings(sources, positions, assets, account, ignore)
    holdings = _holdings(held[0], folder) if held else ""
    if market:
        body = _robust_spec(*market, held[1] if held else None, holdings, folder, whole_shares)
    else:
        assert held is not None
        body = _target_spec(held[1], holdings)
    choices = [choice for read in (market, held) if read for choice in read[0].choices]
    return format_text(f"{_OPENING}\n{body}"), choices


def _robust_spec(
    reading: Reading,
    history: History,
    positions: Positions | None,
    holdings: str,
    folder: Path,
    whole_shares: bool,
) -> str:
    assets, price, settings = history.assets, history.last_price, ""
    if price is None and positions:
        assets, price = _priced(positions)
        settings = f"  # Those that you hold, since no others have a price.\n  assets = {_names(assets)}\n"
    if rows_per_year(history.dates):
        settings += '  horizon = "year"  # what returns and risks are for; also "month" or "quarter"\n'
    else:
        settings += "  horizon = 1  # rows in a holding period, as in 252 for daily rows held a year\n"
    if len(history.rows) < 10 * len(assets):
        settings += "  covariance = ledoit_wolf()  # shrunk, since there are few rows for each asset\n"
    holdings = holdings or f"  value = {_VALUE:_}  # the money to invest: put yours\n"
    cap, lots = _lots(assets, price, positions)
    return f"""\
# A param can be replaced from the command line: --set doubt=2
# To choose `doubt` from the past: rpdsl backtest SPEC --over {DOUBTS} --steps 7 --tune sharpe
param doubt = 1  # how far the means may be off, in standard errors; more spreads the weights
param aversion = 3  # to risk; more gives a calmer portfolio
param cap = {_percent(cap)}  # in one asset

market {{
{_comments(reading.choices)}  {"returns" if history.last_price is None else "prices"} = {_call("read", reading, folder)}
{settings}}}

account {{
{holdings}{lots * whole_shares}{_FEES}}}

# Past means are rough guides. The objective and every constraint are taken at their worst case.
uncertain mean in ellipsoid(doubt * market.stderr)

maximize return - aversion * variance

subject to {{
  single_name: weight <= cap
  # calm: volatility <= 15%
  # gradual: turnover <= 20%
}}
{_SOLVER}"""


def _target_spec(positions: Positions, holdings: str) -> str:
    assets, price = _priced(positions)
    worth = np.array([positions.shares[asset] for asset in assets]) * price
    longs = np.maximum(worth, 0)
    mix = longs / longs.sum() if longs.any() else np.full(len(assets), 1 / len(assets))
    targets = "".join(f"  {quoted(a)}: {_percent(w)},\n" for a, w in zip(assets, mix, strict=True))
    cash = min(np.ceil(1000 * np.median(price) / _value(positions, worth)) / 1000 + 0.005, 1.0)
    return f"""\
# With no history there is no return or risk to weigh, so this moves to the weights that you name.
# They start as your present mix, with the cash invested. For more, add --prices FILE to `rpdsl init`.
let target = {{
{targets}}}

market {{
  assets = {_names(assets)}
}}

account {{
{holdings}  lot = 1  # whole shares; leave it out for fractions
  cash = 0..{_percent(cash)}
{_FEES}}}

minimize sum(abs(weight - target)) + cost
{_SOLVER}"""


def _priced(positions: Positions) -> tuple[tuple[str, ...], np.ndarray]:
    """The holdings and their prices in the export, for when nothing else has prices."""
    if not positions.shares or positions.value is None:
        lack = "a price for each holding" if positions.shares else "any holding"
        raise DataError(f"{positions.source} does not have {lack}", fix="give a history with --prices FILE")
    return tuple(positions.shares), np.array([positions.prices[asset] for asset in positions.shares])


def _value(positions: Positions, worth: np.ndarray) -> float:
    if (value := worth.sum() + positions.cash) <= 0:
        raise DataError(
            f"the account in {positions.source} is worth {value:,.2f}, so there is nothing to invest"
        )
    return float(value)


def _lots(assets: Sequence[str], price: np.ndarray | None, positions: Positions | None) -> tuple[float, str]:
    """The cap on a weight, and the settings for whole shares."""
    if price is None:
        cap = cap_and_cash(np.full(len(assets), _TINY_SHARE), np.zeros(len(assets)))[0]
        return cap, "  # Orders in shares need prices: add `price = {NAME: 12.5, ...}` and `lot = 1`.\n"
    shares = np.array([positions.shares.get(asset, 0.0) if positions else 0.0 for asset in assets])
    share = price / (_value(positions, shares * price) if positions else _VALUE)
    cap, cash = cap_and_cash(share, shares % 1 * share)
    return cap, (
        "  lot = 1  # whole shares; leave it out for fractions\n"
        f"  cash = 0..{_percent(cash)}  # what may stay uninvested; raise both ends to keep a reserve\n"
    )


def _holdings(reading: Reading, folder: Path) -> str:
    return (
        f"{_comments(reading.choices)}  holdings = {_call('read_positions', reading, folder)}\n"
        "  deposit = 0  # new money; negative withdraws\n"
    )


def _call(function: str, reading: Reading, folder: Path) -> str:
    """A path in a spec starts from the spec's folder."""
    path = reading.path
    if not Path(path).is_absolute():
        with suppress(ValueError):  # Windows has no relative path between drives
            path = Path(
                os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve())
            ).as_posix()
    options = (f"{name}: {_literal(value)}" for name, value in reading.options.items() if value)
    return f"{function}({', '.join([quoted(path), *options])})"


def _literal(value: float | str | list[str]) -> str:
    return (
        _names(value)
        if isinstance(value, list)
        else quoted(value)
        if isinstance(value, str)
        else _percent(value)
    )


def _names(names: Iterable[str]) -> str:
    return f"[{', '.join(map(quoted, names))}]"


def _percent(share: float) -> str:
    return f"{round(100 * share, 2):g}%"


def _comments(sentences: Iterable[str]) -> str:
    return "".join(f"  # {line}\n" for text in sentences for line in textwrap.wrap(printable(text), 100))
