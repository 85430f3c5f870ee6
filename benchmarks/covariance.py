"""Covariance sets, beside Riskfolio-Lib and the plain semidefinite forms in CVXPY on Clarabel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import NormalDist

import cvxpy as cp
import numpy as np
import pandas as pd

from benchmarks.measure import CLARABEL, Row, require_agreement, solving, stock_returns, timed

PLAIN = "plain semidefinite form"
BOX = """
market {{ returns = input("returns"); horizon = 52 }}
account {{ short_limit = {short} }}
uncertain covariance in box(20% * abs(market.covariance))
maximize return - 3 * variance
"""
EIGEN = """
market {{ returns = input("returns"); horizon = 52 }}
account {{ short_limit = 20% }}
uncertain covariance in eigen(values: 0.01, vectors: {cone})
minimize value_at_risk(5%)
"""


def _moments(returns: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return 52 * returns.mean().to_numpy(), 52 * returns.cov().to_numpy()


def _riskfolio_box(returns: pd.DataFrame) -> float:
    import riskfolio

    portfolio = riskfolio.Portfolio(returns=returns)
    mean, covariance = 52 * returns.mean().to_frame().T, 52 * returns.cov()
    portfolio.mu, portfolio.cov = mean, covariance
    portfolio.cov_l, portfolio.cov_u = (
        covariance - 0.2 * covariance.abs(),
        covariance + 0.2 * covariance.abs(),
    )
    # The other sets' data must be present, though this call does not use it.
    portfolio.d_mu, portfolio.cov_mu, portfolio.cov_sigma = 0 * mean, covariance, covariance
    portfolio.solvers, portfolio.sol_params = ["CLARABEL"], {"CLARABEL": CLARABEL}
    weights = portfolio.wc_optimization(obj="Utility", l=3, Umu=None, Ucov="box").to_numpy().ravel()
    return float(mean.to_numpy().ravel() @ weights - 3 * weights @ portfolio.cov_u.to_numpy() @ weights)


def long_only_box(data: Path) -> Iterator[Row]:
    work, returns = "Covariance box, long-only, 60 stocks", stock_returns(data, 60)
    seconds, ours = timed(solving(BOX.format(short=0), {"returns": returns}))
    peer_seconds, theirs = timed(partial(_riskfolio_box, returns))
    require_agreement(work, ours.objective, theirs, 1e-5)
    yield Row(work, seconds, "Riskfolio-Lib", peer_seconds)


def _plain_box(returns: pd.DataFrame) -> float:
    mean, covariance = _moments(returns)
    count = len(mean)
    lifted = cp.Variable((count + 1, count + 1), PSD=True)
    weight, square = lifted[:count, count], lifted[:count, :count]
    variance = cp.sum(cp.multiply(covariance, square) + cp.multiply(0.2 * np.abs(covariance), cp.abs(square)))
    rules = [lifted[count, count] == 1, cp.sum(weight) == 1, weight >= -0.3]
    return cp.Problem(cp.Maximize(mean @ weight - 3 * variance), rules).solve(cp.CLARABEL, **CLARABEL)


def _turn_to_first_axis(vector: np.ndarray) -> np.ndarray:
    """The product of plane rotations, last pair first, that takes the vector to the first axis."""
    turned = np.column_stack([np.eye(len(vector)), vector * np.sign(vector[np.abs(vector).argmax()])])
    for row in range(len(vector) - 2, -1, -1):
        a, b = turned[row : row + 2, -1]
        turned[row : row + 2] = np.array([[a, b], [-b, a]]) / np.hypot(a, b) @ turned[row : row + 2]
    return turned[:, :-1]


def _plain_eigen(returns: pd.DataFrame, cone: float) -> float:
    mean, covariance = _moments(returns)
    count, (values, vectors) = len(mean), np.linalg.eigh(covariance)
    weight, volatility, multiplier = cp.Variable(count), cp.Variable(), cp.Variable(nonneg=True)
    rows = [
        np.sqrt(value + 0.01) * _turn_to_first_axis(axis)
        for value, axis in zip(values, vectors.T, strict=True)
    ]
    block = cp.reshape(np.vstack(rows) @ weight, (count, count), order="C")
    identity = np.eye(count)
    corner = (volatility + multiplier * (1 - cone) ** 2) * identity - multiplier * np.outer(
        identity[0], identity[0]
    )
    rules = [
        cp.bmat([[corner, block.T], [block, volatility * identity]]) >> 0,
        cp.sum(weight) == 1,
        weight >= -0.2,
    ]
    loss = NormalDist().inv_cdf(0.95) * volatility - mean @ weight
    return cp.Problem(cp.Minimize(loss), rules).solve(cp.CLARABEL, **CLARABEL)


def semidefinite_sets(data: Path) -> Iterator[Row]:
    """The plain forms are run at 40 stocks only."""
    cases: dict[str, tuple[str, Callable[[pd.DataFrame], float]]] = {
        "Covariance box, short sales": (BOX.format(short=0.3), _plain_box)
    }
    for cone in (0.001, 0.01, 0.1):
        cases[f"Eigenvector cone, c = {cone}"] = EIGEN.format(cone=cone), partial(_plain_eigen, cone=cone)
    for name, (text, plain) in cases.items():
        work, returns = f"{name}, 40 stocks", stock_returns(data, 40)
        seconds, ours = timed(solving(text, {"returns": returns}))
        peer_seconds, theirs = timed(partial(plain, returns))
        require_agreement(work, ours.objective, theirs, 1e-4)
        yield Row(work, seconds, PLAIN, peer_seconds)
        seconds, ours = timed(solving(text, {"returns": stock_returns(data, 100)}, time_limit=120))
        yield Row(
            f"{name}, 100 stocks",
            seconds,
            remark="" if ours.status == "optimal" else f"{ours.status}, gap {ours.gap}",
        )
