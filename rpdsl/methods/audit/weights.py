"""From the weights that a user hands in to a Portfolio, allowing for the rounding of a file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rpdsl.data.sources import Sources
from rpdsl.data.table import Table, name_key, repeated
from rpdsl.errors import DataError, did_you_mean, listing
from rpdsl.measures.base import Portfolio
from rpdsl.results.delivery import settle
from rpdsl.semantics.problem import Account, Problem

_ROUNDED = range(
    4, 8
)  # weights with fewer decimals were chosen, and those with more are as a solver left them
_DUST = 1e-8
_LOOSE_CHANGE = 1e-6  # by how much another tool's weights may miss the budget
_PERCENT_TOTAL = 5.0  # a total this many times what the account can invest is not in shares of one


@dataclass(frozen=True, eq=False)
class Given:
    """`slips` is how far rounding may have moved each weight; `slip` is the most for any."""

    portfolio: Portfolio
    decimals: int | None
    slip: float
    slips: np.ndarray
    warnings: tuple[str, ...]


def read_portfolio(problem: Problem, weights: object) -> Given:
    """A weight that rounds to no position, no trade or whole lots is taken to be exactly that."""
    table = Sources(Path(), {"weights": weights}).input("weights")
    written, account = _by_asset(problem, table), problem.account
    decimals = next(
        (d for d in range(_ROUNDED.stop) if np.abs(written - written.round(d)).max() < 1e-14), None
    )
    decimals = decimals if decimals in _ROUNDED else None
    slip = 0.5 / 10**decimals if decimals else _DUST
    snapped, slips = _snapped(account, written, slip)
    portfolio = settle(account, snapped)
    cash = float(np.clip(portfolio.cash, *account.cash))
    if abs(cash - portfolio.cash) <= slips @ (1 + account.buy_linear) + _LOOSE_CHANGE * slips.any():
        portfolio = replace(portfolio, cash=cash)
    return Given(portfolio, decimals, slip, slips, table.warnings)


def _by_asset(problem: Problem, table: Table) -> np.ndarray:
    source = "the portfolio" if table.source.startswith("input(") else table.source
    column = table.columns[0] if len(table.columns) == 1 else "weight"
    if name_key(column) in ("shares", "quantity"):
        raise DataError(f"{source} gives {column}, not weights", fix="divide each holding's worth by `value`")
    values, names = table.select([column]).numbers()[:, 0], list(table.rows)
    places = {asset: place for place, asset in enumerate(problem.assets)}
    if twice := repeated(names):
        raise DataError(f"{source} lists {listing(twice)} twice", fix="give each asset one row")
    if gaps := [name for name, value in zip(names, values, strict=True) if not np.isfinite(value)]:
        raise DataError(f"{source} has no number for {listing(gaps)}", fix="write 0, or leave the row out")
    if unknown := [name for name in names if name not in places]:
        is_cash = name_key(unknown[0]) == "cash"
        fix = "leave it out: cash is what the weights leave" if is_cash else did_you_mean(unknown[0], places)
        raise DataError(
            f"{source} has {listing(unknown)}, which the spec's market lacks",
            fix=fix or f"name each row by one of {listing(problem.assets)}",
        )
    if np.abs(values).max(initial=0) > 1e6 or values.sum() > _PERCENT_TOTAL * max(
        1, 1 - problem.account.cash[0]
    ):
        raise DataError(
            f"the weights in {source} add up to {values.sum():.6g}, so they look like percentages or amounts",
            fix="write each as a share of the account: 0.25 or 25%, not 25",
        )
    weights = np.zeros(len(places))
    weights[[places[name] for name in names]] = values
    return weights


def _snapped(account: Account, written: np.ndarray, slip: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights that were meant, and how far each may still be off."""
    weights, slips, reach = written.copy(), np.full(len(written), slip), slip * (1 + 1e-6)
    if account.lot.any():
        unit = np.where(account.lot > 0, account.lot * account.share_weight, 1.0)
        nearest = account.current + unit * np.round((written - account.current) / unit)
        whole = (account.lot > 0) & (np.abs(nearest - written) <= reach)
        weights[whole] = nearest[whole]
        slips[whole] = np.where(unit > 2 * slip, 0.0, 2 * slip)[whole]
    closed, kept = np.abs(written) <= _DUST, np.abs(written - account.current) <= reach
    weights[closed] = 0.0
    weights[kept] = account.current[kept]
    return weights, np.where(closed, 0.0, slips)
