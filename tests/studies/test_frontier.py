import numpy as np
import pandas as pd
import pytest
from study_specs import PLAN, prices, write_plan

import rpdsl
from rpdsl.methods.run import Run


def trace(text, points=5, frame=None, **options):
    frame = prices() if frame is None else frame
    return rpdsl.frontier(rpdsl.parse(text), points, inputs={"p": frame}, **options)


def weights(table):
    return table.filter(like="weight[").to_numpy()


MARKET = 'market { prices = input("p") }\n'


def test_with_free_shorting_it_is_mertons_hyperbola():
    table = trace(MARKET + "account { short_limit = inf }\nminimize variance")
    returns = prices().pct_change().dropna()
    mean, inverse, ones = returns.mean().to_numpy(), np.linalg.inv(returns.cov()), np.ones(4)
    a, b, c = ones @ inverse @ ones, ones @ inverse @ mean, mean @ inverse @ mean
    level = table["return"].to_numpy()
    assert len(table) == 5 and level[0] == pytest.approx(b / a, rel=1e-5) and (np.diff(level) > 0).all()
    assert table["risk"].to_numpy() ** 2 == pytest.approx(
        (a * level**2 - 2 * b * level + c) / (a * c - b * b)
    )


def test_each_portfolio_is_shown_nominal_and_worst_case_and_each_curve_wins_in_its_own():
    table = trace(MARKET + "uncertain mean in box(market.stderr)\nminimize variance", 9, prices(assets=8))
    returns = prices(assets=8).pct_change().dropna()
    w = weights(table)
    assert table["return"].to_numpy() == pytest.approx(w @ returns.mean())
    assert table["worst_return"].to_numpy() == pytest.approx(w @ (returns.mean() - returns.sem()))
    assert table["risk"].to_numpy() == pytest.approx((returns.to_numpy() @ w.T).std(axis=0, ddof=1))
    nominal, robust = (table[table["frontier"] == name] for name in ("nominal", "robust"))
    assert len(nominal) == len(robust) == 9
    for own, other, column in ((nominal, robust, "return"), (robust, nominal, "worst_return")):
        for _, point in own.iterrows():
            assert (other["risk"][other[column] >= point[column]] >= point["risk"] - 1e-8).all()


@pytest.mark.parametrize(
    ("extra", "goal", "target"),
    [
        ("", "variance", "return"),
        ("subject to { weight <= 20% }", "cvar(10%)", "return"),
        ("uncertain mean in ellipsoid(market.stderr)", "variance", "worst_return"),
        (
            "uncertain mean in box(market.stderr / 2)\naccount { linear_cost = 1bp }",
            "variance",
            "worst_return",
        ),
    ],
)
def test_solving_on_few_assets_finds_the_optimum_over_all(monkeypatch, extra, goal, target):
    frame, text = prices(rows=150, assets=70), f"{MARKET}{extra}\nminimize {goal}\n"
    widths, solve = [], Run.solve
    monkeypatch.setattr(
        Run, "solve", lambda run, p, *rest: widths.append(len(p.cost)) or solve(run, p, *rest)
    )
    table = trace(text, 6, frame).tail(6)
    assert min(widths) < max(widths) - 20
    for _, point in table.iloc[1:-1].iterrows():
        floor = f"subject to {{ return >= {point['target']!r} }}"
        whole = rpdsl.solve(rpdsl.parse(text + floor), inputs={"p": frame})
        least = np.sqrt(whole.objective) if goal == "variance" else whole.objective
        assert point["status"] == "optimal" and point[target] >= point["target"] - 1e-8
        assert point["worst_risk"] == pytest.approx(least, rel=1e-5)


def test_limits_and_lots_are_kept_but_not_the_constraints_on_the_axes():
    table = trace(
        MARKET + "account { value = 20_000; lot = 10 }\nmaximize return\n"
        "subject to { weight <= 50%; positions <= 3; calm: volatility <= 0.1% }",
        3,
    )
    assert (table["status"] == "optimal").all()
    assert weights(table).max() <= 0.5 and table["positions"].max() <= 3
    lots = weights(table) * 20_000 / prices().iloc[-1].to_numpy() / 10
    assert lots == pytest.approx(lots.round())
    assert any("left out: `calm`" in note for note in table.attrs["notes"])


def test_the_risk_is_the_specs_own_unless_named():
    text = MARKET + "maximize return\nsubject to { cvar(10%) <= 5% }"
    assert "risk is cvar(10%)" in trace(text, 2).attrs["notes"]
    assert "risk is volatility" in trace(text, 2, risk="variance").attrs["notes"]
    for risk in ("return", "2 * volatility", "weight", "3"):
        with pytest.raises(rpdsl.SpecError, match="not a risk measure"):
            trace(text, risk=risk)


def test_scenarios_with_no_nominal_data_give_the_robust_curve_alone():
    table = trace(
        'market { assets = ["A", "B"]; covariance = diag([0.04, 0.01]) }\nminimize variance\n'
        "scenario up { mean = [12%, 2%] }\nscenario down { mean = [0, 6%] }"
    )
    assert set(table["frontier"]) == {"robust"} and table["return"].isna().all()
    assert table["worst_return"].iloc[-1] == pytest.approx(0.045)


def test_an_infeasible_spec_is_a_row():
    table = trace(MARKET + "minimize variance\nsubject to { cap: weight <= 10% }")
    assert table["status"].tolist() == ["infeasible"] and "cap" in table["reason"][0]


@pytest.mark.parametrize("points", [1, 2.5, "9", 10**9])
def test_the_number_of_points_is_checked(points):
    with pytest.raises(rpdsl.SpecError, match="whole number from 2"):
        trace(MARKET + "minimize variance", points)


def test_several_specs_share_axes(tmp_path):
    plan, box = write_plan(tmp_path), tmp_path / "box.rpf"
    box.write_text(PLAN.replace("ellipsoid", "box"))
    both = rpdsl.frontier([plan, box], 3, checkpoint=tmp_path / "kept.jsonl")
    for name, spec in {"plan": plan, "box": box}.items():
        own = both[both["spec"] == name].drop(columns="spec").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, rpdsl.frontier(spec, 3))
    box.write_text(PLAN.replace("3 * variance", "cvar(5%)").replace("horizon = 4", "horizon = 52"))
    with pytest.raises(rpdsl.SpecError, match="share no axis"):
        rpdsl.frontier([plan, box], 2)
    [warning] = rpdsl.frontier([plan, box], 2, risk="volatility").attrs["warnings"]
    assert "holding period" in warning
