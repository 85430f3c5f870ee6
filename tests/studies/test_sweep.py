import numpy as np
import pytest
from study_specs import prices, write_plan

import rpdsl
from rpdsl.estimators import moments as estimators

TWO_ASSETS = """
param aversion = 1
market { mean = {A: 10%, B: 4%}; covariance = diag([0.04, 0.01]) }
maximize return - aversion * variance
"""


def test_each_point_is_the_closed_form():
    aversions = np.array([1.0, 2.0, 8.0])
    table = rpdsl.sweep(rpdsl.parse(TWO_ASSETS), {"aversion": aversions})
    assert table["aversion"].tolist() == aversions.tolist()
    assert table["weight[A]"].to_numpy() == pytest.approx((0.06 / (2 * aversions) + 0.01) / 0.05, abs=1e-6)


def test_every_combination_equals_its_own_solve(tmp_path):
    plan = write_plan(tmp_path)
    table = rpdsl.sweep(plan, {"cap": ["30%", 0.6], "radius": [0, 2]})
    assert table[["cap", "radius"]].to_numpy().tolist() == [[0.3, 0], [0.3, 2], [0.6, 0], [0.6, 2]]
    for _, row in table.iterrows():
        alone = rpdsl.solve(plan, {"cap": row["cap"], "radius": row["radius"]})
        assert row["objective"] == pytest.approx(alone.objective, abs=1e-9)
        assert row["worst_return"] == pytest.approx(alone.metrics.loc["return", "worst"], abs=1e-7)


def test_a_point_without_a_portfolio_is_a_row_with_its_reason(tmp_path):
    table = rpdsl.sweep(write_plan(tmp_path), {"radius": [-1, 1], "cap": [0.1, 0.5]})
    assert table["status"].tolist() == ["error", "error", "infeasible", "optimal"]
    assert "negative" in table["reason"][0]
    assert "single_name" in table["reason"][2]
    assert table["weight[S0]"].isna().tolist() == [True, True, True, False]


@pytest.mark.parametrize(("over", "fits"), [({"cap": [0.3, 0.4, 0.5]}, 1), ({"rows": [20, 30, 40]}, 4)])
def test_an_estimate_is_made_again_only_if_a_swept_param_reaches_it(monkeypatch, over, fits):
    calls, original = [], estimators.ledoit_wolf
    monkeypatch.setattr(estimators, "ledoit_wolf", lambda rows: calls.append(len(rows)) or original(rows))
    spec = rpdsl.parse("""
        param cap = 1; param rows = 50
        let recent = tail(input("p"), rows)
        market { prices = recent; covariance = ledoit_wolf() }
        minimize variance; subject to { weight <= cap }
    """)
    table = rpdsl.sweep(spec, over, inputs={"p": prices()})
    assert len(calls) == fits
    [(name, values)] = over.items()
    assert table["objective"][2] == pytest.approx(
        rpdsl.solve(spec, {name: values[2]}, {"p": prices()}).objective
    )


def test_a_param_can_choose_the_file_and_share_a_name_with_a_column(tmp_path):
    prices(seed=1).to_csv(tmp_path / "other.csv")
    plan = write_plan(
        tmp_path, 'param status = "prices.csv"\nmarket { prices = read(status) }\nminimize variance'
    )
    table = rpdsl.sweep(plan, {"status": ["prices.csv", "other.csv", "none.csv"]})
    assert table["param[status]"].tolist() == ["prices.csv", "other.csv", "none.csv"]
    assert table["status"].tolist() == ["optimal", "optimal", "error"]
    assert table["objective"][1] == pytest.approx(rpdsl.solve(plan, {"status": "other.csv"}).objective)


@pytest.mark.parametrize(
    ("over", "params", "words"),
    [
        ({}, {}, "at least one param"),
        ({"aversoin": [1]}, {}, "did you mean `aversion`"),
        ({"aversion": 3}, {}, "must be a list"),
        ({"aversion": []}, {}, "no values"),
        ({"aversion": ["lots"]}, {}, "cannot be set"),
        ({"aversion": [1]}, {"aversion": 2}, "both swept and set"),
        ({"aversion": range(10**9)}, {}, "limited to"),
        ({"aversion": [-1, -2]}, {}, "cannot be optimised"),
    ],
)
def test_a_faulty_call_is_refused(over, params, words):
    with pytest.raises(rpdsl.SpecError, match=words):
        rpdsl.sweep(rpdsl.parse(TWO_ASSETS), over, params)


def test_a_reason_gives_the_setting_to_write():
    text = "param cap = 1; market { mean = {A: 1%, B: 2%} }; maximize return; subject to { weight <= cap }"
    (reason,) = rpdsl.sweep(rpdsl.parse(text), {"cap": [0.4]})["reason"]
    assert "cannot hold" in reason and "write `cash = " in reason
