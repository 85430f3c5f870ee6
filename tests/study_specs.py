"""Small markets and specs for the tests of studies."""

from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLES = Path(__file__).parents[1] / "examples"

PLAN = """
param cap = 60%
param radius = 0.5
market { prices = read("prices.csv"); horizon = 4 }
account { linear_cost = 10bp }
uncertain mean in ellipsoid(radius * market.stderr)
maximize return - 3 * variance
subject to { single_name: weight <= cap }
"""


def prices(rows=61, assets=4, seed=0):
    """Weekly prices that share one factor."""
    random = np.random.default_rng(seed)
    shocks = 0.015 * random.normal(size=(rows, 1)) + 0.02 * random.normal(size=(rows, assets))
    paths = 50 * np.cumprod(1 + shocks + np.linspace(0, 0.006, assets), axis=0)
    dates = pd.date_range("2020-01-03", periods=rows, freq="7D", name="Date")
    return pd.DataFrame(paths, dates, [f"S{i}" for i in range(assets)])


def write_plan(folder, text=PLAN):
    prices().to_csv(folder / "prices.csv")
    (folder / "plan.rpf").write_text(text)
    return folder / "plan.rpf"
