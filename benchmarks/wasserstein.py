"""Mean and cvar over a Wasserstein ball, beside skfolio's `DistributionallyRobustCVaR`.

skfolio keeps every return above −100%, which takes two more unknowns for each row and asset. rpdsl's ball has no such
bound. The radius is small enough to leave it slack, so both have the same optimum.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from skfolio.optimization import DistributionallyRobustCVaR

from benchmarks.measure import Row, require_agreement, solving, timed

STOCKS, ROWS = 50, 500  # skfolio needs over a minute for 100 stocks and 1,000 rows
RADIUS = 0.002
SPEC = f"""
market {{ returns = input("returns"); horizon = 1 }}
uncertain distribution in wasserstein({RADIUS})
minimize cvar(5%) - return
"""


def _skfolio(returns: pd.DataFrame) -> float:
    model = DistributionallyRobustCVaR(wasserstein_ball_radius=RADIUS).fit(returns)
    return float(model.problem_values_["objective"])


def robust_cvar(data: Path, stocks: int = STOCKS, rows: int = ROWS) -> Iterator[Row]:
    prices = pd.read_csv(data / "sp500" / "adj_close.csv", index_col=0, parse_dates=True)
    returns = prices.dropna(axis=1).iloc[: rows + 1, :stocks].pct_change().iloc[1:]
    work = f"Wasserstein cvar, {stocks} stocks, {rows:,} days"
    ours, result = timed(solving(SPEC, {"returns": returns}))
    theirs, optimum = timed(lambda: _skfolio(returns))
    require_agreement(work, result.objective, optimum, 1e-4)
    yield Row(work, ours, "skfolio", theirs)
