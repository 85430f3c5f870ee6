import json

import numpy as np
import pandas as pd
import pytest
from markets import NAMES, THREE, compiled, market_block, random_moments, random_prices, solved

import rpdsl
from rpdsl.readers.table import Table

MIX = {"A": 0.5, "B": 0.3, "C": 0.2}  # nominal return 7.3%
BOXED = THREE + "param floor = 5%\nuncertain mean in box([1%, 2%, 3%])\nminimize variance\n"
FLOORED = BOXED + "subject to { earn: return >= floor; cap: weight <= 60% }"  # the box takes 1.7% from MIX


def verified(text, weights, params=None, **inputs):
    record = compiled(text, params, **inputs).verify(weights).to_dict()
    return json.loads(json.dumps(record, allow_nan=False))


def test_a_portfolio_that_holds_has_its_margins():
    verification = compiled(FLOORED).verify(MIX)
    assert verification.holds
    assert verification.broken == []
    assert verification.lines.loc["earn", "value"] == pytest.approx(0.056)
    assert verification.lines["growth"].tolist() == [pytest.approx(0.023 / 0.017), np.inf]
    assert verification.to_dict()["growth"] == pytest.approx(0.023 / 0.017)
    assert "1.353 times" in str(verification)


def test_a_broken_constraint_has_the_mean_that_breaks_it():
    verification = compiled(FLOORED, {"floor": 0.06}).verify(MIX)
    record = verification.to_dict()
    assert not verification
    assert record["broken"] == ["earn"]
    assert record["worst_case"]["earn"]["mean"] == pytest.approx({"A": 0.04, "B": 0.06, "C": 0.09})
    assert record["growth"] == pytest.approx(0.013 / 0.017)
    assert "earn" not in record["certificates"]
    assert "earn breaks under the mean A 4.00%, B 6.00%, C 9.00%" in str(verification)


def test_no_smaller_set_mends_a_constraint_that_breaks_at_the_nominal_data():
    assert verified(FLOORED, MIX, {"floor": 0.08})["growth"] == 0


def test_a_constraint_at_its_limit_can_grow_only_if_the_sets_do_not_touch_it():
    assert verified(FLOORED, MIX, {"floor": 0.056})["growth"] == pytest.approx(1, abs=1e-5)
    assert verified(FLOORED + "\naccount { cash = 0..1 }", {"A": 0}, {"floor": 0})["growth"] is None


def test_growth_of_a_covariance_set_and_the_matrix_that_breaks_a_cap():
    text = THREE + "param cap = 0\nuncertain covariance in box(0.01)\nminimize variance\n"
    text += "subject to { risk: volatility <= cap }"
    weights = np.array(list(MIX.values()))  # the variance is 0.0097 + 0.01·growth
    assert verified(text, MIX, {"cap": 0.2})["growth"] == pytest.approx(3.03)
    record = verified(text, MIX, {"cap": 0.12})
    assert record["growth"] == pytest.approx(0.47)
    assert weights @ pd.DataFrame(record["worst_case"]["risk"]["covariance"]).to_numpy() @ weights > 0.12**2


def test_correlations_cannot_grow_past_one():
    text = (
        THREE
        + "uncertain covariance in correlation(0.1)\nminimize variance\nsubject to { volatility <= 18% }"
    )
    record = verified(text, MIX)  # the volatilities add up to 17%
    assert record["holds"]
    assert record["growth"] is None


def test_one_factor_shrinks_to_its_own_centre():
    text = THREE + "uncertain covariance in one_factor(loading: 0.1, loading_radius: 0.1, residual: 0)\n"
    record = verified(text + "minimize variance\nsubject to { volatility <= 9.9% }", MIX)
    assert record["growth"] == 0


def test_the_scenario_that_breaks_a_constraint_is_named():
    text = THREE + "scenario calm { mean = 9% }\nscenario slump { mean = -2% }\nminimize variance\n"
    record = verified(text + "subject to { earn: return >= 0 }", MIX)
    assert record["worst_case"]["earn"] == {"scenario": "slump"}
    assert record["price_of_robustness"]["robust"]["status"] == "infeasible"
    assert record["price_of_robustness"]["nominal"]["broken"] == ["earn"]
    assert record["price_of_robustness"]["price"] is None


def test_price_of_robustness_has_both_optima_nominal_and_at_worst():
    record = verified(THREE + "uncertain mean in box([1%, 2%, 9%])\nmaximize return", MIX)
    price = record["price_of_robustness"]
    assert (record["objective"]["nominal"], record["objective"]["worst"]) == pytest.approx((0.073, 0.044))
    assert (price["nominal"]["nominal"], price["nominal"]["worst"]) == pytest.approx((0.12, 0.03))
    assert (price["robust"]["nominal"], price["robust"]["worst"]) == pytest.approx((0.08, 0.06))
    assert (price["price"], price["gain"]) == pytest.approx((0.04, 0.03))


def test_a_sharpe_objective_and_floor():
    text = THREE + "uncertain mean in box(1%)\nmaximize sharpe\nsubject to { good: sharpe >= 0.5 }"
    record, risk = verified(text, MIX), np.sqrt(0.0097)
    assert record["objective"]["worst"] == pytest.approx(0.063 / risk)
    assert record["growth"] == pytest.approx((0.073 - 0.5 * risk) / 0.01)


@pytest.mark.parametrize(
    ("uncertain", "regret"),
    [
        ("scenario a { mean = [9%, 0, 0] }\nscenario b { mean = [0, 0, 9%] }", 0.09 - 0.018),
        ("uncertain mean in box(1%)", 0.13 - 0.02 - 0.021 - 0.026),
    ],
)
def test_a_regret_objective_gives_the_regret_and_the_quantity_inside(uncertain, regret):
    verification = compiled(f"{THREE}{uncertain}\nminimize regret(return)").verify(MIX)
    objective = verification.to_dict()["objective"]
    assert (objective["regret"]["at_least"], objective["regret"]["at_most"]) == pytest.approx(
        (regret, regret), rel=1e-3
    )
    assert objective["nominal"] == pytest.approx(0.073)
    assert verification.to_dict()["price_of_robustness"]["nominal"]["nominal"] == pytest.approx(0.12)
    assert "This portfolio's regret is" in str(verification)


def test_sized_sets_are_sized_first():
    text = THREE + "uncertain mean in box(sensitivity(50%))\nminimize cvar(5%)"
    record, result = verified(text, MIX), solved(text)
    assert record["radii"] == result.to_dict()["radii"]
    assert record["price_of_robustness"]["robust"]["worst"] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    "account",
    [
        "",
        "account { value = 50_000; lot = 5; fixed_cost = 4; linear_cost = 10bp; holdings = {A: 203, B: 110} }",
        "account { current = {A: 0.333333333, B: 0.25}; linear_cost = 50bp; min_trade = 2%; min_position = 7% }",
    ],
)
@pytest.mark.parametrize("decimals", [4, 6, 17])
def test_a_solved_portfolio_holds_after_rounding(account, decimals):
    text = f'market {{ prices = input("p"); horizon = 52 }}\n{account}\nuncertain mean in ellipsoid(2%)\n'
    text += "maximize return\nsubject to { volatility <= 14.5%; weight <= 1/2.7 }"
    prices = random_prices(1)
    weights = solved(text, p=prices).weights.round(decimals)
    record = verified(text, weights, p=prices)
    assert record["broken"] == []
    assert record["tolerance"]["decimals"] == (decimals if decimals < 17 else None)


def test_rounding_excuses_no_more_than_it_can_cause():
    text = THREE + "param cap = 0\nminimize variance\nsubject to { cap: weight <= cap }"
    weights = {"A": 0.6667, "B": 0.1667, "C": 0.1667}
    near = verified(text, weights, {"cap": 2 / 3})
    assert near["holds"]
    assert near["constraints"][0]["within_rounding"]
    assert verified(text, weights, {"cap": 0.6666})["broken"] == ["cap"]
    assert verified(text, {"A": 0.6667, "B": 0.1668, "C": 0.1668}, {"cap": 1})["broken"] == ["cash"]
    assert verified(text, MIX, {"cap": 0.49999})["broken"] == ["cap"]


def test_each_account_rule_is_reported():
    text = THREE + "account { value = 1000; price = 10; lot = 5; min_position = 10%; cash = 0..5% }\n"
    record = verified(text + "minimize variance", {"A": 0.72, "B": 0.05, "C": -0.1})
    assert set(record["broken"]) == {"cash", "short_limit", "lot", "min_position"}
    assert {rule["name"]: rule["fault"] for rule in record["account"]}["lot"].endswith(": A")


def test_every_form_of_weights_is_matched_by_name(tmp_path):
    (tmp_path / "plain.csv").write_text("asset,weight\nC,0.25\nA,0.75\n")
    (tmp_path / "wide.csv").write_text("asset,shares,Weight\nC,10,25%\nA,3,75%\n")
    series = pd.Series({"C": 0.25, "A": 0.75})
    forms = [
        series,
        series.to_dict(),
        series.to_frame("mine"),
        pd.DataFrame({"asset": ["C", "A"], "weight": [0.25, 0.75]}),
        Table.of("table", ["C", "A"], ["weight"], [0.25, 0.75]),
        tmp_path / "plain.csv",
        str(tmp_path / "wide.csv"),
    ]
    for form in forms:
        assert verified(BOXED, form)["weights"] == {"A": 0.75, "B": 0.0, "C": 0.25}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": 0.5, "Z": 0.5}, "has Z, which the spec's market lacks"),
        ({"A": 0.5, "Cash": 0.5}, "cash is what the weights leave"),
        ({"A": 0.5, "B": np.nan}, "no number for B"),
        ({"A": 0.5, "B": np.inf}, "B"),
        ({"A": 50, "B": 50}, "look like percentages"),
        ({"A": 0.5, "B": "half"}, "half"),
        (pd.Series([0.5, 0.4], ["A", "A"]), "A"),
        (pd.Series({"A": 1}, name="shares"), "gives shares, and the spec has no price"),
        (pd.DataFrame({"x": [1], "y": [0]}, ["A"]), "no column `weight`"),
        ([0.5, 0.3, 0.2], "no labels"),
        ({}, "empty"),
        ("no-such-file.csv", "no-such-file.csv"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(rpdsl.DataError, match=message):
        compiled(BOXED).verify(weights)


def test_the_report_cannot_steer_a_terminal():
    mean, _, _ = random_moments(0)
    names = ["A\x1b[2J", *NAMES[1:]]
    text = (
        'market { mean = input("m").mean; covariance = 0.01 }\nuncertain mean in box(1%)\nmaximize return\n'
    )
    text += "subject to { weight <= 50%; return >= 90% }"
    verification = compiled(text, m=pd.DataFrame({"mean": mean}, names)).verify({names[0]: 1.0})
    assert len(verification.broken) == 2
    assert "\x1b" not in str(verification)


def test_the_verdict_outlasts_the_time_limit():
    mean, covariance, _ = random_moments(0)
    text = market_block(mean, covariance) + "solver { time_limit = 1e-9 }\nuncertain mean in box(1%)\n"
    record = verified(text + "minimize variance\nsubject to { return >= 1% }", dict.fromkeys(NAMES, 0.25))
    assert record["holds"]
    assert record["growth"] == 1
    assert "at least 1" in record["warnings"][0]
    assert record["price_of_robustness"]["robust"]["status"] == "no_solution"
