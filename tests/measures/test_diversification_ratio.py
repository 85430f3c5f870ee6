"""The diversification ratio as an objective and a floor, against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from markets import THREE, compiled, market_block, solved

import rpdsl

SIGMA = np.array([0.1, 0.2, 0.3, 0.25])
CORRELATION = np.array([[1, 0.2, 0.1, 0.7], [0.2, 1, 0.3, 0.7], [0.1, 0.3, 1, 0.4], [0.7, 0.7, 0.4, 1]])
COVARIANCE = CORRELATION * np.outer(SIGMA, SIGMA)
MARKET = market_block(np.array([0.04, 0.08, 0.12, 0.1]), COVARIANCE)
GOAL = "maximize diversification_ratio\n"


def ratio(weights, covariance=COVARIANCE):
    risk = np.sqrt(np.einsum("...i,ij,...j", weights, covariance, weights))
    return weights @ np.sqrt(np.diag(covariance)) / risk


def test_with_short_sales_the_most_diversified_portfolio_is_the_inverse_covariance_times_the_volatilities():
    result = solved(MARKET + "account { short_limit = 500% }\n" + GOAL)
    best = np.linalg.solve(COVARIANCE, SIGMA)
    assert best.min() < 0
    assert result.weights.to_numpy() == pytest.approx(best / best.sum(), abs=1e-3)
    assert result.objective == pytest.approx(np.sqrt(SIGMA @ best))


@pytest.mark.parametrize(
    ("declared", "variance"),
    [
        ("", 1 / 3),
        ("uncertain mean in box(50%)", 1 / 3),
        ("uncertain covariance in correlation(0.4)", (1 + 2 * 0.4) / 3),
        ("uncertain covariance in correlation(0.4, volatility: 10%)", 1.1**2 * (1 + 2 * 0.4) / 3),
    ],
)
def test_equal_correlations_give_weights_inverse_to_volatility(declared, variance):
    result = solved(f"{THREE}{declared}\n{GOAL}")
    assert result.weights.to_numpy() == pytest.approx(np.array([6, 3, 2]) / 11, abs=1e-4)
    assert result.objective == pytest.approx(variance**-0.5)
    assert list(result.metrics.loc["diversification_ratio"]) == pytest.approx([3**0.5, variance**-0.5])


def test_whole_lots_match_enumeration():
    result = solved(MARKET + "account { value = 1000; price = 100; lot = 1; cash = 0 }\n" + GOAL)
    lots = np.array([row for row in itertools.product(range(11), repeat=4) if sum(row) == 10])
    assert result.objective == pytest.approx(ratio(lots).max())


def test_a_floor_binds_and_its_shadow_price_is_the_slope():
    first, second = (
        solved(MARKET + f"maximize return\nsubject to {{ spread: diversification_ratio >= {floor} }}")
        for floor in (1.3, 1.301)
    )
    assert ratio(first.weights.to_numpy()) == pytest.approx(1.3)
    samples = np.random.default_rng(0).dirichlet(np.full(4, 0.5), 50_000)
    best = (samples[ratio(samples) >= 1.3] @ [0.04, 0.08, 0.12, 0.1]).max()
    assert best <= first.objective <= best + 1e-3
    (row,) = first.to_dict()["constraints"]
    assert (row["value"], row["limit"]) == pytest.approx((1.3, 1.3))
    assert row["shadow_price"] == pytest.approx((second.objective - first.objective) / 0.001, rel=0.02)


def test_a_floor_out_of_reach_is_lowered_to_the_best_ratio():
    result = compiled(THREE + "maximize return\nsubject to { diversification_ratio >= 2 }").solve()
    assert result.status == "infeasible"
    assert "best diversification_ratio is 1.732" in " ".join(result.messages)
    result = solved(THREE + "maximize return\nprefer { diversification_ratio >= 2 }")
    assert result.to_dict()["constraints"][0]["missed_by"] == pytest.approx(2 - 3**0.5, abs=1e-4)


@pytest.mark.parametrize("goal", ["maximize diversification_ratio", "minimize regret(diversification_ratio)"])
def test_each_scenario_has_its_own_volatilities(goal):
    cases = np.array([[[0.01, 0.002], [0.002, 0.09]], [[0.04, -0.004], [-0.004, 0.01]]])
    text = 'market { assets = ["A", "B"]; covariance = diag([0.02, 0.02]) }\n'
    text += "".join(f"scenario s{k} {{ covariance = {case.tolist()} }}\n" for k, case in enumerate(cases))
    share = np.linspace(0, 1, 200_001)
    ratios = np.array([ratio(np.c_[share, 1 - share], case) for case in cases])
    regret = (ratios.max(axis=1, keepdims=True) - ratios).max(axis=0).min()
    expected = regret if "regret" in goal else ratios.min(axis=0).max()
    assert solved(text + goal).objective == pytest.approx(expected, abs=2e-5)


def test_a_perfect_hedge_has_no_largest_ratio_and_cash_has_none_at_all():
    text = 'market { assets = ["A", "B"]; covariance = [[0.04, -0.04], [-0.04, 0.04]] }\n'
    result = compiled(text + GOAL).solve()
    assert result.status == "unbounded"
    assert "has no volatility" in result.messages[0]
    result = compiled(THREE + "account { cash = 100% }\n" + GOAL).solve()
    assert result.status == "infeasible"
    assert "positive `diversification_ratio`" in result.messages[0]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("minimize diversification_ratio", "only raising"),
        ("maximize return + diversification_ratio", "cannot be added"),
        ("maximize min(diversification_ratio, 2)", "cannot be inside"),
        ("maximize return\nsubject to { diversification_ratio <= 2 }", "only a floor"),
        ("maximize return\nsubject to { diversification_ratio >= -1 }", "below zero"),
    ],
)
def test_what_is_not_convex_is_refused(text, says):
    with pytest.raises(rpdsl.Error, match=says):
        compiled(THREE + text)


def test_a_spec_may_still_use_the_name_for_its_own_value():
    text = "let diversification_ratio = 40%\nmaximize return\nsubject to { weight <= diversification_ratio }"
    assert solved(THREE + text).weights.max() == pytest.approx(0.4)
