"""Everyday continuous problems, beside hand-written CVXPY and skfolio. Everybody starts from the same returns."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.special import chdtri
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.uncertainty_set import EmpiricalMuUncertaintySet

import rpdsl
from benchmarks.measure import (
    CLARABEL,
    Row,
    require_agreement,
    solving,
    stock_file,
    stock_returns,
    timed,
    timed_in_turns,
)
from rpdsl.methods.run import Run

# skfolio's default set for the mean: an ellipsoid on the standard errors, with the χ² radius.
ROBUST = """
market {{ {history} }}
uncertain mean in ellipsoid({radius!r} * market.stderr)
maximize return - 3 * variance
"""
NOMINAL = 'market { returns = input("returns") }\nmaximize return - 3 * variance'
CVAR = 'market { returns = input("returns"); distribution = historical }\nminimize cvar(5%)'
SCRIPT = """
import sys, pandas
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.uncertainty_set import EmpiricalMuUncertaintySet
returns = pandas.read_csv(sys.argv[1], index_col=0).drop(columns="Index").pct_change().iloc[1:]
model = MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=3,
                 mu_uncertainty_set_estimator=EmpiricalMuUncertaintySet()).fit(returns)
print(model.weights_.tolist())
"""
_PERCENT = 100.0  # weekly returns in percent are of order one


def _radius(count: int) -> float:
    return float(np.sqrt(chdtri(count, 0.05)))


def _robust_spec(count: int, history: str = 'returns = input("returns")') -> str:
    return ROBUST.format(history=history, radius=_radius(count))


def _nominal_value(returns: np.ndarray, weights: np.ndarray) -> float:
    return float((returns @ weights).mean() - 3 * (returns @ weights).var(ddof=1))


def _robust_value(returns: np.ndarray, weights: np.ndarray) -> float:
    errors = _radius(len(weights)) * returns.std(axis=0, ddof=1) / np.sqrt(len(returns))
    return _nominal_value(returns, weights) - float(np.linalg.norm(errors * weights))


def _cvar_value(returns: np.ndarray, weights: np.ndarray) -> float:
    losses = -returns @ weights
    return float(min(level + np.maximum(losses - level, 0).mean() / 0.05 for level in losses))


def _cvxpy_nominal(frame: pd.DataFrame) -> np.ndarray:
    returns = _PERCENT * frame.to_numpy()
    covariance, weight = np.cov(returns, rowvar=False), cp.Variable(returns.shape[1], nonneg=True)
    utility = returns.mean(axis=0) @ weight - 3 / _PERCENT * cp.quad_form(weight, covariance, assume_PSD=True)
    cp.Problem(cp.Maximize(utility), [cp.sum(weight) == 1]).solve(cp.CLARABEL, **CLARABEL)
    return weight.value


def _cvxpy_robust(frame: pd.DataFrame) -> np.ndarray:
    returns = _PERCENT * frame.to_numpy()
    covariance, weight = np.cov(returns, rowvar=False), cp.Variable(returns.shape[1], nonneg=True)
    errors = _radius(returns.shape[1]) * np.sqrt(np.diag(covariance) / len(returns))
    worst = returns.mean(axis=0) @ weight - cp.norm(cp.multiply(errors, weight))
    utility = worst - 3 / _PERCENT * cp.quad_form(weight, covariance, assume_PSD=True)
    cp.Problem(cp.Maximize(utility), [cp.sum(weight) == 1]).solve(cp.CLARABEL, **CLARABEL)
    return weight.value


def _cvxpy_cvar(frame: pd.DataFrame) -> np.ndarray:
    returns = _PERCENT * frame.to_numpy()
    weight, level = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    cvar = level + cp.sum(cp.pos(-returns @ weight - level)) / (0.05 * len(returns))
    cp.Problem(cp.Minimize(cvar), [cp.sum(weight) == 1]).solve(cp.CLARABEL, **CLARABEL)
    return weight.value


def _skfolio_nominal(frame: pd.DataFrame) -> np.ndarray:
    return MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=3).fit(frame).weights_


def _skfolio_robust(frame: pd.DataFrame) -> np.ndarray:
    options = {"risk_aversion": 3, "mu_uncertainty_set_estimator": EmpiricalMuUncertaintySet()}
    return MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, **options).fit(frame).weights_


def _skfolio_cvar(frame: pd.DataFrame) -> np.ndarray:
    return MeanRisk(risk_measure=RiskMeasure.CVAR).fit(frame).weights_


def in_process(data: Path) -> Iterator[Row]:
    for count in (98, 457):
        returns = stock_returns(data, count)
        for name, text, value, peers in (
            ("Mean-variance", NOMINAL, _nominal_value, (_cvxpy_nominal, _skfolio_nominal)),
            ("Robust mean-variance", _robust_spec(count), _robust_value, (_cvxpy_robust, _skfolio_robust)),
            ("Historical cvar", CVAR, _cvar_value, (_cvxpy_cvar, _skfolio_cvar)),
        ):
            work = f"{name}, {count} stocks"
            jobs = (partial(solve, returns) for solve in peers)
            (seconds, ours), *others = timed_in_turns(solving(text, {"returns": returns}), *jobs)
            for peer, (peer_seconds, weights) in zip(("CVXPY + Clarabel", "skfolio"), others, strict=True):
                require_agreement(work, ours.objective, value(returns.to_numpy(), weights), 1e-4)
                yield Row(work, seconds, peer, peer_seconds)


def _split(job: Callable[[], Any]) -> tuple[float, float]:
    """Seconds inside the backend, and outside it."""
    inside, solve = [], Run.solve

    def clocked(*arguments: Any, **options: Any) -> Any:
        started = time.perf_counter()
        solution = solve(*arguments, **options)
        inside.append(time.perf_counter() - started)
        return solution

    with mock.patch.object(Run, "solve", clocked):
        started = time.perf_counter()
        job()
        return sum(inside), time.perf_counter() - started - sum(inside)


def overhead(data: Path) -> Iterator[Row]:
    inputs = {"returns": stock_returns(data, 457)}
    for name, text in (("robust mean-variance", _robust_spec(457)), ("historical cvar", CVAR)):
        runs = [_split(solving(text, inputs)) for _ in range(12)][1:]
        inside, outside = (statistics.median(times) for times in zip(*runs, strict=True))
        yield Row(
            f"Time outside the solver, {name}, 457 stocks",
            outside,
            "its own solve",
            inside,
            f"{outside / inside:.0%} of the solve",
        )


def whole_command(data: Path) -> Iterator[Row]:
    work, path = "`rpdsl solve` with start-up, 31 stocks", stock_file(data, 31).resolve()
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "robust.rpf"
        spec.write_text(_robust_spec(31, f'prices = read("{path}", drop: ["Index"])'), encoding="utf-8")
        seconds, ours = timed(
            partial(subprocess.check_output, [sys.executable, "-m", "rpdsl", "solve", spec, "--json"])
        )
    peer_seconds, theirs = timed(partial(subprocess.check_output, [sys.executable, "-c", SCRIPT, path]))
    value = _robust_value(stock_returns(data, 31).to_numpy(), np.array(json.loads(theirs)))
    require_agreement(work, json.loads(ours)["objective"], value, 1e-4)
    yield Row(work, seconds, "skfolio script", peer_seconds)


def frontier(data: Path) -> Iterator[Row]:
    """The two space their points a little differently, so each of ours is checked against skfolio at its return."""
    work, returns = "Frontier of 50 points, 98 stocks", stock_returns(data, 98)
    spec = 'market { returns = input("returns") }\nminimize variance'
    (seconds, ours), (peer_seconds, _) = timed_in_turns(
        lambda: rpdsl.frontier(rpdsl.parse(spec), 50, inputs={"returns": returns}),
        lambda: MeanRisk(efficient_frontier_size=50).fit(returns),
    )
    inner = ours.iloc[:-1]  # the last is a single stock, with no room for rounding in the target
    for weights, risk in zip(
        MeanRisk(min_return=inner["return"].to_numpy()).fit(returns).weights_, inner["risk"], strict=True
    ):
        require_agreement(work, risk, float((returns @ weights).std()), 1e-3)
    yield Row(work, seconds, "skfolio", peer_seconds)
