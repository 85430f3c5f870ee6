"""Small markets for tests, and ways to run a spec given as text."""

import numpy as np
import pandas as pd

import rpdsl

THREE = """
market {
  assets = ["A", "B", "C"]
  mean = [5%, 8%, 12%]
  covariance = diag([0.01, 0.04, 0.09])
}
"""
NAMES = ["A", "B", "C", "D"]


def compiled(text, params=None, **inputs):
    return rpdsl.compile(rpdsl.parse(text), params, inputs)


def solved(text, params=None, **inputs):
    result = compiled(text, params, **inputs).solve()
    assert result.status == "optimal", (result.status, result.messages, result.warnings)
    return result


def random_moments(seed, count=4):
    """A mean, a covariance and radii for the mean, of the sizes that yearly stock returns have."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.05, 0.1, (count + 2, count))
    return rng.uniform(0.02, 0.2, count), loadings.T @ loadings, rng.uniform(0.01, 0.06, count)


def random_prices(seed, rows=80, names=NAMES):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.003, 0.02, (rows, len(names))) + rng.normal(0, 0.015, (rows, 1))
    dates = pd.date_range("2020-01-03", periods=rows, freq="W-FRI")
    return pd.DataFrame(50 * np.cumprod(1 + returns, axis=0), dates, names)


def market_block(mean, covariance, names=NAMES, extra=""):
    assets = ", ".join(f'"{name}"' for name in names)
    return f"market {{ assets = [{assets}]; mean = {mean.tolist()}; covariance = {covariance.tolist()}; {extra} }}\n"
