"""Feasible orders found without a solver: by enumeration, by rounding, and by a random local search."""

import math

import numpy as np
from differential.account import Portfolios, paid_for, placed

_MOST_LISTED = 300_000


def enumerated(mandate):
    """All feasible orders, or None if they are too many or not in lots."""
    account = mandate.account
    if not account.lot.all():
        return None
    shortest = account.get("short_limit")
    longest = 1 - account.cash[0] + shortest.sum() - shortest
    first = np.floor((-shortest / account.share - account.holdings) / account.lot)
    last = np.ceil((longest / account.share - account.holdings) / account.lot)
    if math.prod((last - first + 2).tolist()) > _MOST_LISTED:
        return None
    orders = [
        np.union1d(lot * np.arange(low, high + 1), [-held])
        for lot, low, high, held in zip(account.lot, first, last, account.holdings, strict=True)
    ]
    shares = np.stack(np.meshgrid(*orders), axis=-1).reshape(-1, len(orders))
    return mandate.feasible(shares[(shares + account.holdings) @ account.share <= 1 - account.cash[0] + 1e-9])


def rounded(mandate, weights, random):
    """The feasible ones among 300 roundings of `weights`, each moved by up to a lot or two first."""
    account = mandate.account
    moved = (weights != 0) & (np.abs(weights - account.holdings * account.share) > 1e-9)
    noise = random.normal(size=(300, len(weights))) * random.random((300, 1))
    return mandate.feasible(placed(account, weights + noise * moved * account.lot * account.share, random))


def neighbours(account, shares, random, count=300):
    """A few orders change, by anything from a millionth of the account to a third of it, or close, or are dropped."""
    size = (count, len(shares))
    step = np.maximum(10 ** random.uniform(-6, -0.5, (count, 1)) / account.share, account.lot)
    changed = random.random(size) < random.choice([1, 2, 4], (count, 1)) / len(shares)
    kind = random.random(size)
    moves = np.select(
        [kind < 0.1, kind < 0.2], [-account.holdings, 0.0], shares + step * random.normal(size=size)
    )
    near = account.in_lots(np.where(changed, moves, shares))
    free = (near != 0) & (near != -account.holdings)
    payer = (random.random(size) + 0.7 * free).argmax(1)
    cash = random.choice([*account.cash, np.clip(Portfolios(account, shares).cash[0], *account.cash)], count)
    cash = np.minimum(cash, account.cash[1] - (account.lot * account.share)[payer])
    return np.vstack([near[: count // 5], paid_for(account, near, payer, np.maximum(cash, account.cash[0]))])


def improved(mandate, start, loss, random, rounds=8):
    """Where a descent on `loss` from the orders `start` ends, as one row; none if it meets nothing feasible."""
    best = mandate.feasible(start)
    for _ in range(rounds):
        near = mandate.feasible(neighbours(mandate.account, best[0] if len(best) else start, random))
        found = np.vstack([best, near])
        best = found[np.argsort(loss(found))[:1]]
    return best
