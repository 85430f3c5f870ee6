"""The joint factor set on simulated returns: beside Lu's semidefinite program, and at ten times the size."""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.lu_program import solve_lu_program
from benchmarks.measure import TOLERANCE, Disagreement, Row, peak_megabytes, require_agreement, solving, timed
from rpdsl.sets.factor.quantiles import quantile_of_sum

_ROWS = 260
JOINT = """
market { returns = input("returns"); factors = input("factors") }
uncertain factor_model in joint(confidence: 95%)
maximize return - 3 * variance
"""


def _simulated(stocks: int, factors: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    drivers = rng.normal(0, 0.01, (_ROWS, factors))
    noise = rng.normal(size=(_ROWS, stocks)) * rng.uniform(0.01, 0.03, stocks)
    returns = rng.normal(0.003, 0.002, stocks) + drivers @ rng.normal(0.3, 0.5, (factors, stocks)) + noise
    return {
        "returns": pd.DataFrame(returns).add_prefix("S"),
        "factors": pd.DataFrame(drivers).add_prefix("F"),
    }


def against_lu(data: Path) -> Iterator[Row]:
    work, inputs = "Joint factor set, 20 stocks, 5 factors", _simulated(20, 5)
    seconds, ours = timed(solving(JOINT, inputs))
    radius_squared = 6 * quantile_of_sum(0.95, 20, 6, _ROWS - 6)
    arrays = inputs["returns"].to_numpy(), inputs["factors"].to_numpy()
    peer_seconds, theirs = timed(lambda: solve_lu_program(*arrays, radius_squared, 3.0, tolerance=TOLERANCE))
    require_agreement(work, ours.objective, theirs.value, 1e-4)
    yield Row(work, seconds, "Lu's program (33) on Clarabel", peer_seconds)


def _alone(stocks: int) -> tuple[float, float]:
    """Seconds, and the process's peak megabytes."""
    seconds, result = timed(solving(JOINT, _simulated(stocks, 20)))
    if result.status != "optimal":
        raise Disagreement(f"the joint set on {stocks} stocks ended as {result.status}")
    return seconds, peak_megabytes()


def scaling(data: Path) -> Iterator[Row]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (small, small_peak), (large, large_peak) = pool.map(_alone, (500, 5000))
    yield Row("Joint factor set, 500 stocks, 20 factors", small, remark=f"peak {small_peak:.0f} MB")
    remark = f"{large / small:.1f} times the 500; peak {large_peak:.0f} MB"
    yield Row("Joint factor set, 5,000 stocks, 20 factors", large, remark=remark)
