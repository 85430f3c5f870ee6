"""Minimum buy-ins and limits on the number of names, beside hand-written CVXPY on SCIP."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from benchmarks.integers import GAP, PEER, Bounds, on_scip, require_overlap
from benchmarks.measure import Row, require_agreement, solving, stock_returns, timed

_SECONDS = 60
_BUY_IN_PEER_SECONDS = 20
_TAIL = 0.05

BUY_IN = """
let assets = input("assets")
market {{ mean = assets.mean; covariance = input("covariance") }}
account {{ min_position = assets.least }}
minimize variance
subject to {{ weight <= assets.most; return >= {target!r} }}
"""
SHARPE = """
market { mean = input("mean"); covariance = input("covariance") }
maximize sharpe
subject to { positions <= 10 }
"""
CVAR = """
market { returns = input("returns"); distribution = historical }
account { min_position = 1% }
minimize cvar(5%)
subject to { positions <= 10 }
"""
SHORT_SALES = """
market { mean = input("mean"); covariance = input("covariance") }
account { short_limit = 20% }
minimize variance
subject to { positions <= 10; return >= 0.4%; weight <= 100% }
"""


def _buy_in_peer(assets: pd.DataFrame, covariance: np.ndarray, target: float) -> Bounds:
    scale = float(np.diag(covariance).min()) / 10  # puts the optimum near 1
    mean, least, most = (assets[name].to_numpy() for name in ("mean", "least", "most"))
    weight, held = cp.Variable(len(mean), nonneg=True), cp.Variable(len(mean), boolean=True)
    rules = [
        cp.sum(weight) == 1,
        mean / target @ weight >= 1,
        weight <= cp.multiply(most, held),
        weight >= cp.multiply(least, held),
    ]
    problem = cp.Problem(cp.Minimize(cp.quad_form(weight, covariance / scale)), rules)
    return on_scip(problem, _BUY_IN_PEER_SECONDS, scale)


def buy_in(data: Path) -> Iterator[Row]:
    """Frangioni and Gentile's problems, which must match the published values. SCIP tries one of each size."""
    folder = data / "buy_in"
    for name, published in pd.read_csv(folder / "published.csv", index_col=0).iterrows():
        assets = pd.read_csv(folder / f"{name}_assets.csv", index_col=0)
        covariance = pd.read_csv(folder / f"{name}_cov.csv", index_col=0)
        work, target = f"Minimum buy-ins, {len(assets)} assets ({name})", float(published["target"])
        inputs = {"assets": assets, "covariance": covariance}
        seconds, ours = timed(solving(BUY_IN.format(target=target), inputs, time_limit=_SECONDS))
        require_agreement(work, ours.objective, published["best"], 2 * GAP)
        remark = f"{ours.objective:.2f}, {ours.status}; published {published['best']:.2f}"
        if not str(name).endswith("_a"):
            yield Row(work, seconds, remark=remark)
            continue
        theirs = _buy_in_peer(assets, covariance.to_numpy(), target)
        require_overlap(work, ours, theirs)
        yield Row(work, seconds, PEER, theirs.seconds, f"{remark}. {_ending(theirs)}", theirs.gap > GAP)


def _ending(theirs: Bounds) -> str:
    return "SCIP ended with " + (f"a gap of {theirs.gap:.2%}" if np.isfinite(theirs.gap) else "no portfolio")


def _sharpe_peer(mean: np.ndarray, covariance: np.ndarray) -> Bounds:
    """The least variance of y with a mean of 1 is 1 / sharpe². The bounds are on the ratio itself."""
    unit = mean.max()
    best_alone = (np.diag(covariance) / mean.clip(1e-9) ** 2).min() * unit**2
    largest = np.sqrt(best_alone * np.diag(np.linalg.inv(covariance)))  # of any y that is no worse
    y, held = cp.Variable(len(mean), nonneg=True), cp.Variable(len(mean), boolean=True)
    rules = [mean / unit @ y == 1, y <= cp.multiply(largest, held), cp.sum(held) <= 10]
    problem = cp.Problem(cp.Minimize(cp.quad_form(y, covariance / best_alone)), rules)
    seconds, best, bound = on_scip(problem, _SECONDS, best_alone / unit**2)
    return Bounds(seconds, best**-0.5, bound**-0.5 if bound > 0 else np.inf)


def _cvar_peer(returns: np.ndarray) -> Bounds:
    (rows, count), percent = returns.shape, 100
    weight, held, level = cp.Variable(count, nonneg=True), cp.Variable(count, boolean=True), cp.Variable()
    loss = level + cp.sum(cp.pos(-percent * returns @ weight - level)) / (_TAIL * rows)
    rules = [cp.sum(weight) == 1, weight <= held, weight >= 0.01 * held, cp.sum(held) <= 10]
    return on_scip(cp.Problem(cp.Minimize(loss), rules), _SECONDS, 1 / percent)


def _short_sales_peer(mean: np.ndarray, covariance: np.ndarray) -> Bounds:
    scale = float(np.median(np.diag(covariance))) / 10
    weight, held = cp.Variable(len(mean)), cp.Variable(len(mean), boolean=True)
    rules = [
        cp.sum(weight) == 1,
        mean / 0.004 @ weight >= 1,
        weight <= held,
        weight >= -0.2 * held,
        cp.sum(held) <= 10,
    ]
    return on_scip(cp.Problem(cp.Minimize(cp.quad_form(weight, covariance / scale)), rules), _SECONDS, scale)


def _to_the_same_gap(work: str, spec: str, inputs: dict[str, Any], theirs: Bounds, sign: float = 1.0) -> Row:
    gap = min(max(theirs.gap, GAP), 0.5)
    seconds, ours = timed(solving(spec, inputs, gap=gap, time_limit=_SECONDS / 2))
    require_overlap(work, ours, theirs, sign)
    return Row(work, seconds, PEER, theirs.seconds, f"{_ending(theirs)}, rpdsl with {ours.gap:.2%}")


def hard_counts(data: Path) -> Iterator[Row]:
    """The time that rpdsl needs for the gap that the peer has after 60 s."""
    mean = pd.read_csv(data / "port4_mean.csv", index_col=0)["mean"]
    covariance = pd.read_csv(data / "port4_cov.csv", index_col=0)
    inputs, moments = {"mean": mean, "covariance": covariance}, (mean.to_numpy(), covariance.to_numpy())
    returns = stock_returns(data, 98)
    yield _to_the_same_gap("Best Sharpe ratio, 10 of 98 stocks", SHARPE, inputs, _sharpe_peer(*moments), -1.0)
    yield _to_the_same_gap(
        "Least historical cvar, 10 of 98 stocks", CVAR, {"returns": returns}, _cvar_peer(returns.to_numpy())
    )
    yield _to_the_same_gap(
        "Least variance with short sales, 10 of 98 stocks", SHORT_SALES, inputs, _short_sales_peer(*moments)
    )
