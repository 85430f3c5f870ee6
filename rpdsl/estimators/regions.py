"""Simultaneous confidence regions for one row's means and covariances, from a stationary block bootstrap.

Each draw's errors are studentised by that draw's own moments, and the region's size is a quantile over the draws. The
shapes have one number for each asset, so they can be estimated from fewer rows than assets.
"""

from __future__ import annotations

import numpy as np

from rpdsl import tolerances
from rpdsl.estimators.resampling import stationary_shares


def mean_radii(returns: np.ndarray, confidence: float, block: float, draws: int) -> np.ndarray:
    """The r for which the errors of the sample means have Σ(δᵢ/rᵢ)² ≤ 1. It is a multiple of the volatilities."""
    scores, spreads = _standardised(returns)
    shares = stationary_shares(len(returns), draws, block)
    errors = shares @ scores
    variances = np.maximum(shares @ scores**2 - errors**2, 0.0)
    lengths = np.sqrt(_studentised(errors**2, variances).sum(axis=1))
    return _critical_value(lengths, confidence) * spreads


def covariance_radii(returns: np.ndarray, confidence: float, block: float, draws: int) -> np.ndarray:
    """The R for which the errors of the sample covariance have |δᵢⱼ| ≤ Rᵢⱼ.

    It is a multiple of uuᵀ, where uᵢ⁴ is a fourth central moment. By Cauchy and Schwarz uᵢuⱼ bounds the standard
    deviation of a product of two returns, and radii of rank one keep the box's counterpart small.
    """
    scores, spreads = _standardised(returns)
    sample, largest = scores.T @ scores / len(scores), []
    for shares in stationary_shares(len(returns), draws, block):
        drawn = shares > 0
        centred, shares = scores[drawn] - shares @ scores, shares[drawn]
        weighted = centred * np.sqrt(shares)[:, None]
        inverse = _studentised(np.ones(len(sample)), (shares @ np.square(centred**2)) ** 0.25)
        largest.append((np.abs(weighted.T @ weighted - sample) * np.outer(inverse, inverse)).max())
    units = spreads * np.square(scores**2).mean(axis=0) ** 0.25
    return _critical_value(np.array(largest), confidence) * np.outer(units, units)


def _standardised(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns with mean 0 and variance 1, and their standard deviations. A constant column is all zeros."""
    spreads = returns.std(axis=0) * (
        np.ptp(returns, axis=0) > tolerances.ROUNDING * np.abs(returns).max(axis=0)
    )
    return (returns - returns.mean(axis=0)) / np.where(spreads > 0, spreads, np.inf), spreads


def _studentised(errors: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """A column that is constant in a draw keeps the sample's scale, which is 1."""
    return errors / np.where(scales > np.sqrt(tolerances.ROUNDING), scales, 1.0)


def _critical_value(statistics: np.ndarray, confidence: float) -> float:
    return float(np.quantile(statistics, confidence, method="higher"))
