"""Integer portfolios, beside hand-written CVXPY on SCIP. The peer's numbers are scaled to order one."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import rpdsl
from benchmarks.measure import Disagreement, Row, solving, stock_prices, timed

GAP = 1e-4
PEER = "CVXPY + SCIP"
_PEER_SECONDS = 30  # for each problem of ten names
_TARGET_ROWS = (1001, 1401, 1701)  # of the 2,000 points on each published frontier

TEN_NAMES = """
market {{ mean = input("mean"); covariance = input("covariance") }}
account {{ min_position = 1% }}
minimize variance
subject to {{ return >= {target!r}; positions <= 10 }}
"""
LOTS = """
market { prices = input("prices"); horizon = 52 }
account { value = 250_000; lot = 10; fixed_cost = 10; linear_cost = 10bp; cash = 0..1% }
uncertain mean in ellipsoid(market.stderr)
minimize value_at_risk(5%)
subject to { weight <= 15% }
"""


class Bounds(NamedTuple):
    """What SCIP had when it stopped. `best` is infinite if it found no portfolio."""

    seconds: float
    best: float
    bound: float

    @property
    def gap(self) -> float:
        return abs(self.best - self.bound) / abs(self.best) if np.isfinite(self.best) else np.inf


def on_scip(problem: cp.Problem, seconds: float, scale: float) -> Bounds:
    """The objective must have no constant term, which SCIP would not see."""
    started = time.perf_counter()
    data, chain, _ = problem.get_problem_data(cp.SCIP)
    limits = {"scip_params": {"limits/gap": GAP, "limits/time": seconds}}
    model = chain.solve_via_data(problem, data, solver_opts=limits)["model"]
    best = model.getPrimalbound() if model.getNSols() else np.inf
    return Bounds(time.perf_counter() - started, best * scale, model.getDualbound() * scale)


def require_overlap(work: str, ours: rpdsl.Result, theirs: Bounds, sign: float = 1.0) -> None:
    """Neither may have a portfolio better than the other's bound, beyond SCIP's tolerance. `sign` is −1 to maximise."""
    if ours.objective is None or ours.bound is None:
        raise Disagreement(f"{work}: rpdsl ended as {ours.status}")
    slip = 2 * GAP * abs(ours.objective)
    if sign * (theirs.bound - ours.objective) > slip or sign * (ours.bound - theirs.best) > slip:
        raise Disagreement(
            f"{work}: rpdsl has {ours.bound}..{ours.objective}, the peer {theirs.bound}..{theirs.best}"
        )


def _ten_names_peer(mean: np.ndarray, covariance: np.ndarray, target: float) -> Bounds:
    scale = float(np.median(np.diag(covariance))) / 10  # puts the optimum near 1
    weight, held = cp.Variable(len(mean), nonneg=True), cp.Variable(len(mean), boolean=True)
    rules = [
        cp.sum(weight) == 1,
        mean / target @ weight >= 1,
        weight <= held,
        weight >= 0.01 * held,
        cp.sum(held) <= 10,
    ]
    return on_scip(
        cp.Problem(cp.Minimize(cp.quad_form(weight, covariance / scale)), rules), _PEER_SECONDS, scale
    )


def ten_names(data: Path) -> Iterator[Row]:
    rows = []
    for name in ("port2", "port3", "port4", "port5"):
        mean = pd.read_csv(data / f"{name}_mean.csv", index_col=0)["mean"]
        covariance = pd.read_csv(data / f"{name}_cov.csv", index_col=0)
        targets = pd.read_csv(data / f"{name}_frontier.csv")["mean"]
        for place in _TARGET_ROWS:
            target = float(targets[place - 1])
            work = f"At most 10 of {len(mean)} stocks ({name}), weekly return at least {target:.2%}"
            inputs = {"mean": mean, "covariance": covariance}
            seconds, ours = timed(solving(TEN_NAMES.format(target=target), inputs, time_limit=120))
            theirs = _ten_names_peer(mean.to_numpy(), covariance.to_numpy(), target)
            require_overlap(work, ours, theirs)
            is_capped = theirs.seconds >= _PEER_SECONDS
            remarks = [f"rpdsl left a gap of {ours.gap:.2%}"] * (ours.status != "optimal")
            remarks += [f"SCIP left a gap of {theirs.gap:.1%}"] * is_capped
            rows.append(
                Row(work, seconds, PEER, min(theirs.seconds, _PEER_SECONDS), "; ".join(remarks), is_capped)
            )
            yield rows[-1]
    means = [
        statistics.geometric_mean(times) for times in zip(*((r.ours, r.theirs) for r in rows), strict=True)
    ]
    yield Row(
        "At most 10 stocks, geometric mean", means[0], PEER, means[1], "", any(row.is_capped for row in rows)
    )


def _lots_peer(prices: pd.DataFrame) -> Bounds:
    returns = prices.pct_change().iloc[1:].to_numpy()
    rows, count = returns.shape
    root = np.linalg.qr((returns - returns.mean(axis=0)) * np.sqrt(52 / (rows - 1)), mode="r")
    errors = 52 * returns.std(axis=0, ddof=1) / np.sqrt(rows)
    unit = 10 * prices.to_numpy()[-1] / 250_000
    lots, traded = cp.Variable(count, integer=True), cp.Variable(count, boolean=True)
    weight = cp.multiply(unit, lots)
    cost = 10 / 250_000 * cp.sum(traded) + 0.001 * cp.sum(weight)
    spent, percent = cp.sum(weight) + cost, 100
    rules = [
        lots >= traded,
        lots <= cp.multiply(np.floor(0.15 / unit), traded),
        percent * spent <= 100,
        percent * spent >= 99,
    ]
    risk = statistics.NormalDist().inv_cdf(0.95) * cp.norm(percent * root @ weight)
    loss = (
        percent * (cost - 52 * returns.mean(axis=0) @ weight)
        + cp.norm(cp.multiply(percent * errors, weight))
        + risk
    )
    return on_scip(cp.Problem(cp.Minimize(loss), rules), 40, 1 / percent)


def lots_and_fees(data: Path) -> Iterator[Row]:
    """The time that rpdsl needs for the gap that the peer has after 40 s, or for 1% if that is narrower."""
    for count in (31, 98, 457):
        prices = stock_prices(data, count)
        work, theirs = f"Lots and fees, {count} stocks", _lots_peer(prices)
        gap = min(max(theirs.gap, GAP), 0.01)
        seconds, ours = timed(solving(LOTS, {"prices": prices}, gap=gap))
        require_overlap(work, ours, theirs)
        reached = f"a gap of {theirs.gap:.2%}" if np.isfinite(theirs.gap) else "no portfolio"
        yield Row(
            work, seconds, PEER, theirs.seconds, f"SCIP ended with {reached}, rpdsl with {ours.gap:.2%}"
        )
