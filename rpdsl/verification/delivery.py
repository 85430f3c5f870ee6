"""From a solver's weights to a portfolio that can be traded: whole lots, no dust, and its true fees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rpdsl.measures.base import Portfolio
from rpdsl.model.account import fine_lots
from rpdsl.semantics.problem import Account
from rpdsl.verification.rounding import lot_range, spend
from rpdsl.verification.verify import overdraft

# How near to a special value a weight is taken to be at it. Each is tried until the lines hold.
NOISE_LEVELS = (2e-6, 1e-7, 1e-8, 1e-10)


def settle(account: Account, weights: np.ndarray) -> Portfolio:
    """What trading to these weights costs, and the cash that it leaves."""
    trades = weights - account.current
    bought, sold = (
        account.buy_fixed + account.buy_linear * trades,
        account.sell_fixed - account.sell_linear * trades,
    )
    fees = np.where(trades > 0, bought, np.where(trades < 0, sold, 0.0))
    return Portfolio(weights, trades, fees, float(1 - weights.sum() - fees.sum()))


def clean(
    account: Account, raw: np.ndarray, bounds: tuple[np.ndarray, np.ndarray], noise: float
) -> Portfolio:
    """Snap weights to zero, to what is held and to their limits, then spread what that moved over the rest."""
    weights, fine = np.clip(raw, *bounds), fine_lots(account)
    pinned = (account.lot > 0) & ~fine
    if pinned.any():
        weights[pinned] = _in_lots(account, weights, pinned)
    least = (
        account.min_position * np.sign(weights),
        account.current + account.min_trade * np.sign(weights - account.current),
    )
    # A trade of one small lot that the solver paid a fee for is no dust.
    reach = np.where(fine & (account.buy_fixed + account.sell_fixed > 0), min(noise, 1e-8), noise)
    for anchor in (np.zeros(len(raw)), account.current, *bounds, *least):
        near = ~pinned & (np.abs(weights - anchor) <= reach)
        weights[near] = anchor[near]
        pinned |= near
    portfolio = _spread(account, weights, ~pinned, noise)
    if not fine.any():
        return portfolio
    divisible = ~pinned & ~fine
    weights = _rounded(account, portfolio.weights, bounds, fine, keeps_cash=not divisible.any())
    return _spread(account, weights, divisible, noise)


def _spread(account: Account, weights: np.ndarray, movable: np.ndarray, noise: float) -> Portfolio:
    """Bring the cash into its range, or to an end that it is near, by moving these weights."""
    portfolio = settle(account, weights)
    cash = float(np.clip(portfolio.cash, *account.cash))
    cash = next((anchor for anchor in account.cash if abs(cash - anchor) <= noise), cash)
    shares = np.where(movable, np.minimum(np.abs(weights), np.abs(portfolio.trades)), 0.0)
    if shares.any():
        outlay = _outlay(account, portfolio.trades)
        portfolio = settle(account, weights + (portfolio.cash - cash) * shares / (shares @ outlay))
    is_rounding = abs(portfolio.cash - cash) <= (overdraft(account) if account.lot.all() else 1e-13)
    return replace(portfolio, cash=cash) if is_rounding else portfolio


def _outlay(account: Account, trades: np.ndarray) -> np.ndarray:
    """The cash that a unit more of each weight takes."""
    return 1 + np.where(trades > 0, account.buy_linear, -account.sell_linear)


def _rounded(
    account: Account,
    ideal: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    fine: np.ndarray,
    keeps_cash: bool,
) -> np.ndarray:
    """The `fine` assets in whole lots near their ideal weights; if `keeps_cash`, with the cash in its range."""
    weights, moving = ideal.copy(), fine & (ideal != 0) & (ideal != account.current)
    unit, current = (account.lot * account.share_weight)[moving], account.current[moving]
    fewest, most = lot_range(account, weights, bounds, moving)
    wanted = (ideal[moving] - current) / unit
    lots = np.clip(wanted.round(), fewest, most)
    weights[moving] = current + unit * lots
    if keeps_cash:
        portfolio, (low, high) = settle(account, weights), account.cash
        outlay = unit * _outlay(account, portfolio.trades)[moving]
        spare = portfolio.cash - low + overdraft(account) / 2
        lots += spend(outlay, wanted - lots, (fewest - lots, most - lots), portfolio.cash - high, spare)
        weights[moving] = current + unit * lots
    return weights


def _in_lots(account: Account, weights: np.ndarray, lotted: np.ndarray) -> np.ndarray:
    unit, current, weights = (
        (account.lot * account.share_weight)[lotted],
        account.current[lotted],
        weights[lotted],
    )
    nearest = current + unit * np.round((weights - current) / unit)
    return np.where(np.abs(weights) <= np.abs(weights - nearest) + 1e-9 * unit, 0.0, nearest)
