"""From a solver's weights to a portfolio that can be traded: whole lots, no dust, and its true fees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rpdsl.measures.base import Portfolio
from rpdsl.semantics.problem import Account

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
    weights = np.clip(raw, *bounds)
    pinned = account.lot > 0
    if pinned.any():
        weights[pinned] = _in_lots(account, weights, pinned)
    least = (
        account.min_position * np.sign(weights),
        account.current + account.min_trade * np.sign(weights - account.current),
    )
    for anchor in (np.zeros(len(raw)), account.current, *bounds, *least):
        near = ~pinned & (np.abs(weights - anchor) <= noise)
        weights[near] = anchor[near]
        pinned |= near
    portfolio = settle(account, weights)
    cash = float(np.clip(portfolio.cash, *account.cash))
    cash = next((anchor for anchor in account.cash if abs(cash - anchor) <= noise), cash)
    shares = np.where(pinned, 0.0, np.minimum(np.abs(weights), np.abs(portfolio.trades)))
    if shares.any():
        outlay = 1 + np.where(portfolio.trades > 0, account.buy_linear, -account.sell_linear)
        portfolio = settle(account, weights + (portfolio.cash - cash) * shares / (shares @ outlay))
    return replace(portfolio, cash=cash) if abs(portfolio.cash - cash) <= 1e-13 else portfolio


def _in_lots(account: Account, weights: np.ndarray, lotted: np.ndarray) -> np.ndarray:
    unit, current, weights = (
        (account.lot * account.share_weight)[lotted],
        account.current[lotted],
        weights[lotted],
    )
    nearest = current + unit * np.round((weights - current) / unit)
    return np.where(np.abs(weights) <= np.abs(weights - nearest) + 1e-9 * unit, 0.0, nearest)
