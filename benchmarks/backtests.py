"""A weekly backtest beside skfolio's walk-forward. Both sides walk the same strategies, equal weights included."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.uncertainty_set import EmpiricalMuUncertaintySet

import rpdsl
from benchmarks.measure import CLARABEL, Disagreement, Row, timed

_STOCKS, _WINDOW, _WEEK = 100, 252, 5
_NOMINAL = 'market { returns = input("returns") }\nmaximize return - 3 * variance\n'
_SET = f"uncertain mean in ellipsoid({float(np.sqrt(chdtri(_STOCKS, 0.05)))!r} * market.stderr)"  # skfolio's
_AGREEMENT = 1e-4  # in a day's return


def weekly(data: Path, rebalances: int = 200) -> Iterator[Row]:
    prices = pd.read_csv(data / "sp500" / "adj_close.csv", index_col=0, parse_dates=True)
    returns = prices.iloc[:, :_STOCKS].pct_change().iloc[1 : 1 + _WINDOW + _WEEK * rebalances]
    utility = partial(MeanRisk, ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=3, solver_params=CLARABEL)
    plain = [utility(), EqualWeighted()]
    robust = [utility(mu_uncertainty_set_estimator=EmpiricalMuUncertaintySet()), *plain]
    for name, text, models in (("mean-variance", _NOMINAL, plain), ("robust", _NOMINAL + _SET, robust)):
        work = f"Weekly backtest, {name}, {_STOCKS} stocks, {rebalances} rebalances"
        ours, mine = timed(partial(_our_first_days, text, returns))
        theirs, other = timed(partial(_their_first_days, models, returns))
        if not (apart := np.abs(mine - other).max()) <= _AGREEMENT:
            raise Disagreement(f"{work}: a day's return differs by {apart:.2g}")
        yield Row(work, ours, "skfolio", theirs, f"{len(models)} strategies on each side")


def _our_first_days(text: str, returns: pd.DataFrame) -> np.ndarray:
    """Each strategy's return on the day after each rebalance. Later in the week only our weights drift."""
    summary = rpdsl.backtest(rpdsl.parse(text), _WINDOW, _WEEK, inputs={"returns": returns})
    wealth = np.array([summary.attrs["wealth"][name] for name in summary.attrs["wealth"] if name != "date"])
    return (wealth[:, 1:] / wealth[:, :-1] - 1)[:, ::_WEEK]


def _their_first_days(models: list[Any], returns: pd.DataFrame) -> np.ndarray:
    walk = WalkForward(test_size=_WEEK, train_size=_WINDOW)
    return np.array([cross_val_predict(model, returns, cv=walk).returns[::_WEEK] for model in models])
