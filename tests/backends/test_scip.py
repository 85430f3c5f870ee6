"""Programs on which SCIP's default settings go wrong."""

import numpy as np
import pytest
from cone_programs import program
from markets import compiled, random_prices

from rpdsl.backends import Options, scip
from rpdsl.backends.scip import Scip

PERCENT_RETURNS = [
    [-21, -11, 20, -43, -70, -14, 35, -59, -56, -10, -41, -19, -11, -52, 6, -12, -34, -31, -49, -26],
    [-29, -47, -54, -51, -12, -43, -46, -9, -26, -31, -21, -43, -15, -6, -65, -42, -15, -31, -35, -8],
    [11, -9, 1, 10, 19, 3, -5, -8, 23, 4, 0, -8, -6, 8, 10, 15, 19, 35, 19, 1],
]


def test_lots_under_a_limit_on_cvar_are_not_called_infeasible():
    """Conflict graph analysis cuts off every point here. The CVaR is the mean of the five worst losses."""
    returns, mean, cost = np.array(PERCENT_RETURNS).T / 100, [0.09, 0.07, 0.31], [-0.44, -0.8, -0.05]
    quadratic = np.array([[2.7, 0.6, -0.5], [0.6, 2.0, -0.3], [-0.5, -0.3, 0.6]])
    unit, most = np.array([[0.1122], [0.05877], [0.1253]]), np.array([[8], [17], [2]])
    weight, cash, lots, held, threshold, excess = np.split(np.eye(31), [3, 4, 7, 10, 11])
    made = program(
        cost @ weight,
        ("zero", np.vstack([weight.sum(0) + cash, weight - unit * lots]), [-1, 0, 0, 0]),
        ("nonnegative", np.vstack([most * unit * held - weight, weight - unit * held]), 0.0),
        ("nonnegative", returns @ weight + threshold + excess, 0.0),
        ("nonnegative", mean @ weight - threshold - 0.2 * excess.sum(0), 0.115),
        quadratic=weight.T @ quadratic @ weight,
        lower=np.where(threshold[0], -np.inf, 0),
        upper=[np.inf] * 3 + [0.1253, 8, 17, 2, 1, 1, 1] + [np.inf] * 21,
        integer=(lots + held).sum(0),
    )
    grid = np.indices(most.ravel() + 1).reshape(3, -1).T
    w = grid * unit.T
    cvar = -np.sort(w @ returns.T)[:, :5].mean(axis=1) - w @ mean
    feasible = (w.sum(1) >= 1 - 0.1253) & (w.sum(1) <= 1) & (cvar <= 0.115)
    best = grid[np.where(feasible, (w @ quadratic * w).sum(1) / 2 + w @ cost, np.inf).argmin()]
    solution = Scip().solve(made, Options())
    assert solution.status == "optimal"
    assert solution.x[4:7].tolist() == best.tolist()


def test_a_convex_program_is_not_branched_on(monkeypatch):
    nodes, optimize = [], scip._optimize

    def counting(model, clock):
        finished = optimize(model, clock)
        nodes.append(model.getNNodes())
        return finished

    monkeypatch.setattr(scip, "_optimize", counting)
    text = 'market { prices = input("p"); horizon = 52 }\nmaximize return + gini_simpson - volatility'
    job = compiled(text, p=random_prices(0, names=[f"S{i}" for i in range(20)]))
    result = job.solve(solver="scip", time_limit=20)
    assert result.status == "optimal" and nodes == [1]
    assert result.objective == pytest.approx(job.solve(solver="clarabel").objective, rel=1e-6)
