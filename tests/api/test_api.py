import json
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import THREE, compiled, random_prices, solved

import rpdsl

UTILITY = THREE + "param aversion = 2\nmaximize return - aversion * variance\n"


@pytest.mark.parametrize("solver", ["clarabel", "highs", "scip"])
def test_an_added_constraint_is_honoured(solver):
    job = compiled(UTILITY)
    model = job.model
    model.mine = pyo.Constraint(expr=model.weight["A"] >= 3 * model.weight["C"])
    result = job.solve(solver=solver, time_limit=10)
    written = solved(UTILITY + 'subject to { weight["A"] >= 3 * weight["C"] }')
    assert result.solver["name"] == solver
    assert result.objective == pytest.approx(written.objective, rel=1e-6)
    assert result.objective < solved(UTILITY).objective - 1e-4
    assert model.weight["A"].value == result.weights["A"]


@pytest.mark.parametrize("constraint", ["", "subject to { positions <= 2 }"])
def test_an_added_constraint_holds_for_sharpe_too(constraint):
    job = compiled(THREE + "maximize sharpe\n" + constraint)
    job.model.mine = pyo.Constraint(expr=job.model.weight["C"] >= 0.5)
    assert job.solve().weights["C"] == pytest.approx(0.5, abs=1e-6)


def test_an_added_binary_is_honoured():
    job = compiled(UTILITY)
    model = job.model
    model.pick = pyo.Var(domain=pyo.Binary)
    model.first = pyo.Constraint(expr=model.weight["A"] <= model.pick)
    model.second = pyo.Constraint(expr=model.weight["B"] <= 1 - model.pick)
    either = (solved(UTILITY + f'subject to {{ weight["{name}"] == 0 }}').objective for name in "AB")
    assert job.solve().objective == pytest.approx(max(either), rel=1e-6)


def test_an_added_constraint_can_be_in_a_conflict():
    job = compiled(UTILITY + "subject to { cap: weight <= 50%; loose: volatility <= 1 }")
    job.model.mine = pyo.Constraint(expr=job.model.weight["A"] >= 0.7)
    assert job.solve().conflict == ["cap", "mine"]


@pytest.mark.parametrize(
    "given", [0.5, "50%", "5000bp", [0.5] * 3, {"A": 0.5, "*": 0.5}, pd.Series(0.5, list("CBA"))]
)
def test_params_take_numbers_literals_lists_maps_and_series(given):
    text = THREE + "param cap = 1\nmaximize return\nsubject to { weight <= cap }"
    assert solved(text, {"cap": given}).weights.tolist() == pytest.approx([0, 0.5, 0.5])


@pytest.mark.parametrize(
    "call",
    [
        lambda: compiled(UTILITY, {"aversio": 1}),
        lambda: compiled(UTILITY, {"aversion": 'read("x.csv")'}),
        lambda: compiled(UTILITY, {"aversion": float("nan")}),
        lambda: compiled(UTILITY, {"aversion": object()}),
        lambda: compiled(UTILITY, [1]),
        lambda: compiled(UTILITY).solve(solver="gurobi"),
        lambda: compiled(UTILITY).solve(time_limit=0),
        lambda: compiled(UTILITY).solve(gap="tight"),
        lambda: rpdsl.solve(UTILITY),
        lambda: rpdsl.solve(None),
        lambda: rpdsl.solve("no such file.rpf"),
        lambda: rpdsl.Result.from_dict({}),
    ],
)
def test_a_bad_call_raises_an_rpdsl_error(call):
    with pytest.raises(rpdsl.Error) as caught:
        call()
    assert pickle.loads(pickle.dumps(caught.value)).diagnostics == caught.value.diagnostics != ()


def test_a_forced_solver_that_cannot_says_which_can():
    with pytest.raises(rpdsl.SolverError, match="use clarabel or scip"):
        compiled(THREE + "minimize volatility").solve("highs")


def test_no_portfolio_is_never_an_empty_table():
    result = compiled(UTILITY + "subject to { cap: weight <= 10% }").solve()
    assert not result.solved
    with pytest.raises(rpdsl.Error, match="cap"):
        _ = result.weights


def test_a_result_survives_json_and_nothing_is_printed(capfd):
    text = 'market { prices = input("p") }\naccount { value = 1e5; lot = 10 }\nminimize cvar(5%)'
    result = solved(text, p=random_prices(0))
    stored = rpdsl.Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(stored.orders, result.orders)
    assert capfd.readouterr() == ("", "")


def test_a_stop_before_any_portfolio_gives_no_solution():
    stop = threading.Event()
    stop.set()
    assert compiled(UTILITY).solve(stop=stop).status == "no_solution"


def test_threads_compile_and_solve_at_once():
    jobs = [(aversion, solver) for aversion in range(1, 7) for solver in ("clarabel", "highs", "scip")]

    def objective(job):
        return compiled(UTILITY, {"aversion": job[0]}).solve(job[1]).objective

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(objective, jobs)) == pytest.approx(list(map(objective, jobs)))


def test_data_root_confines_read(tmp_path):
    (tmp_path / "inside").mkdir()
    random_prices(0).to_csv(tmp_path / "prices.csv")
    spec = rpdsl.parse(
        'market { prices = read("../prices.csv") }\nminimize variance', folder=tmp_path / "inside"
    )
    assert rpdsl.solve(spec, data_root=tmp_path).solved
    with pytest.raises(rpdsl.DataError):
        rpdsl.compile(spec, data_root=tmp_path / "inside")


def test_an_exported_sharpe_model_has_the_ratio_as_its_optimum(tmp_path):
    import pyscipopt

    job = compiled(THREE + "maximize sharpe\nsubject to { weight <= 45% }")
    job.export(tmp_path / "model.lp")
    reader = pyscipopt.Model()
    reader.hideOutput()
    reader.readProblem(str(tmp_path / "model.lp"))
    reader.optimize()
    assert reader.getObjVal() == pytest.approx(job.solve().objective, rel=1e-4)


def test_importing_the_package_loads_nothing_heavy():
    code = "import rpdsl, sys; rpdsl.parse('minimize variance'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "lark" in loaded
    assert not {"numpy", "scipy", "pyomo", "pandas"} & set(loaded)
