"""Market impact without integers, beside hand-written CVXPY. Both start from the same returns."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.measure import CLARABEL, Row, require_agreement, solving, stock_returns, timed_in_turns

SPEC = """
market {{ returns = input("returns"); horizon = 52 }}
account {{ current = 1 / {count}; linear_cost = 10bp; impact = 0.05 }}
uncertain mean in ellipsoid(market.stderr)
maximize return - variance
"""
_WEEKS = 52


def _by_hand(returns: np.ndarray) -> float:
    """The budget is an inequality, as it must be to stay convex. It binds, since the return is positive."""
    rows, count = returns.shape
    root = np.sqrt(_WEEKS / (rows - 1)) * (returns - returns.mean(axis=0))
    errors = _WEEKS * returns.std(axis=0, ddof=1) / np.sqrt(rows)
    weight = cp.Variable(count, nonneg=True)
    size = cp.abs(weight - 1 / count)
    cost = 0.001 * cp.sum(size) + 0.05 * cp.sum(cp.power(size, 1.5))
    risk = cp.quad_form(weight, cp.psd_wrap(root.T @ root)) if count < rows else cp.sum_squares(root @ weight)
    worst = _WEEKS * returns.mean(axis=0) @ weight - cp.norm(cp.multiply(errors, weight)) - cost
    problem = cp.Problem(cp.Maximize(worst - risk), [cp.sum(weight) + cost <= 1])
    return float(problem.solve(cp.CLARABEL, **CLARABEL))


def market_impact(data: Path) -> Iterator[Row]:
    for count in (31, 98, 457):
        returns, work = stock_returns(data, count), f"Robust utility with impact, {count} stocks"
        (ours, result), (theirs, optimum) = timed_in_turns(
            solving(SPEC.format(count=count), {"returns": returns}),
            partial(_by_hand, returns.to_numpy()),
            rounds=5 if count > 100 else 11,
        )
        require_agreement(work, result.objective, optimum, 1e-5)
        yield Row(work, ours, "CVXPY on Clarabel", theirs, "No integers")
