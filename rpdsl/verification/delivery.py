"""From a solver's weights, which are right only to its tolerance, to a portfolio that can be traded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rpdsl.account.account import Account, Draft, Portfolio
from rpdsl.account.budget import balanced
from rpdsl.semantics.conditions import Inequality
from rpdsl.verification import thresholds

# How near to a special value a weight is taken to be at it. Each is tried until the constraints hold.
NOISE_LEVELS = (2e-6, 1e-7, 1e-8, 1e-10)


def clean(
    account: Account,
    raw: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    noise: float,
    inequalities: Sequence[Inequality] = (),
) -> Portfolio:
    """Snap weights to zero, what is held, their limits and thresholds, then balance the budget with the rest."""
    draft = Draft(account, np.clip(raw, *bounds), bounds, np.full(len(raw), noise), np.zeros(len(raw), bool))
    for rule in account.rules:
        rule.snap(draft)
    weights, current = draft.weights, account.current
    least = (
        account.least_position * np.sign(weights),
        current + account.least_trade * np.sign(weights - current),
    )
    for special in (np.zeros(len(raw)), current, *bounds, *least):
        near = ~draft.fixed & (np.abs(weights - special) <= draft.noise)
        weights[near] = special[near]
        draft.fixed |= near
    thresholds.snap(inequalities, weights, draft.fixed, draft.noise)
    portfolio = balanced(account, weights, ~draft.fixed, noise)
    for rule in account.rules:
        draft.weights = portfolio.weights.copy()
        if rule.round(draft):
            portfolio = balanced(account, draft.weights, ~draft.fixed, noise)
    return portfolio
