import json

import numpy as np
import pyomo.environ as pyo
import pytest
from markets import NAMES, THREE, compiled, market_block, random_moments, random_prices, solved
from scipy import optimize, stats

MEAN, COVARIANCE, RADII = random_moments(5)
MARKET = market_block(MEAN, COVARIANCE)
VALUES, VECTORS = (part[..., ::-1] for part in np.linalg.eigh(COVARIANCE))
KAPPA = stats.norm.ppf(0.9999)


def slopes(text, params=None, **inputs):
    rows = compiled(text, params, **inputs).solve(sensitivity=True).to_dict()["sensitivity"]
    return {(row["set"], row["radius"]): row for row in json.loads(json.dumps(rows, allow_nan=False))}


def diversification_return(weights):
    return np.diag(COVARIANCE) @ weights - weights @ COVARIANCE @ weights


def closed_form(mean, covariance):
    """Theorems 6.10 and 6.13: w ∝ Σ⁻¹(μ − V), where the optimum V makes (μ − V)ᵀΣ⁻¹(μ − V) equal κ²."""
    inverse = np.linalg.inv(covariance)
    top = inverse.sum(axis=0) @ mean / inverse.sum()
    value = optimize.brentq(lambda v: (mean - v) @ inverse @ (mean - v) - KAPPA**2, -10, top, xtol=1e-15)
    weights = inverse @ (mean - value)
    return value, weights / weights.sum()


def assert_slopes_of(row, optimum):
    (low, before), (high, after) = optimum(-1e-6), optimum(1e-6)
    assert row["objective"] == pytest.approx((low - high) / 2e-6, rel=1e-3, abs=1e-6)
    expected = (diversification_return(after) - diversification_return(before)) / 2e-6
    assert row["diversification_return"] == pytest.approx(expected, rel=2e-2, abs=1e-4)


@pytest.mark.parametrize("size", [0, 1])
def test_theorems_6_10_and_6_13(size):
    box, rises = size * RADII / 4, size * VALUES / 5
    rows = slopes(
        MARKET + "account { short_limit = inf }\nminimize value_at_risk(0.01%)\n"
        f"uncertain mean in box({box.tolist()})\nuncertain covariance in eigen(values: {rises.tolist()})"
    )
    signs = np.sign(closed_form(MEAN, COVARIANCE)[1])

    def optimum(box, rises):
        value, weights = closed_form(MEAN - signs * box, VECTORS * (VALUES + rises) @ VECTORS.T)
        assert (np.sign(weights) == signs).all()
        return value, weights

    assert_slopes_of(rows["mean box", "all"], lambda h: optimum(box * (1 + h), rises))
    assert_slopes_of(rows["covariance eigen", "all"], lambda h: optimum(box, rises * (1 + h)))
    for i, (name, axis) in enumerate(zip(NAMES, np.eye(4), strict=True)):
        assert rows["mean box", name]["size"] == box[i]
        assert_slopes_of(rows["mean box", name], lambda h, e=axis: optimum(box + h * e, rises))
        assert_slopes_of(
            rows["covariance eigen", f"eigenvalue {i + 1}"], lambda h, e=axis: optimum(box, rises + h * e)
        )


ONE = "[1%, 2%, r, 1%]"
CASES = [
    (f"mean in ellipsoid({ONE})", "mean ellipsoid", "C", 0.03),
    ("mean in polyhedral([10%, 10%, r, 10%])", "mean polyhedral", "C", 0.1),
    (f"mean in budget({ONE}, gamma: 1.5)", "mean budget", "C", 0.03),
    ("mean in budget(2%, gamma: r)", "mean budget", "gamma", 1.5),
    ("mean in ellipsoid(shape: market.covariance, radius: r)", "mean ellipsoid", "radius", 0.1),
    ("mean in ellipsoid(2% * r) & box(1.2%)", "mean ellipsoid", "all", 1),
    ("mean in ellipsoid(2% * r) & box(1.2% * r)", "mean ellipsoid & box", "all", 1),
    ("covariance in box(0.004 * r)", "covariance box", "all", 1),
    ("covariance in correlation(0.1 * r)", "covariance correlation", "all", 1),
    ("covariance in eigen(vectors: r)", "covariance eigen", "cone", 0.001),
    (
        f"covariance in one_factor(loading: 0.1, loading_radius: {ONE}, residual: 0.03)",
        "covariance one_factor",
        "loading_radius C",
        0.03,
    ),
]


@pytest.mark.parametrize(("declared", "name", "radius", "size"), CASES)
@pytest.mark.parametrize(
    "goal",
    [
        "maximize return - 4 * variance",
        "maximize sharpe",
        "minimize variance\nsubject to { cvar(20%) <= cap }",
    ],
)
def test_against_finite_differences(declared, name, radius, size, goal):
    head = MARKET + f"param r = {size}\nuncertain {declared}\n"
    if "cap" in goal:
        loose = solved(head + "minimize variance\nsubject to { cvar(20%) <= 9 }").constraints["value"].iloc[0]
        head += f"param cap = {(loose + solved(head + 'minimize cvar(20%)').objective) / 2}\n"
    step = size / 200
    row, (low, high) = (
        slopes(head + goal)[name, radius],
        (solved(head + goal, {"r": size + h}) for h in (-step, step)),
    )
    assert row["objective"] == pytest.approx(
        (high.objective - low.objective) / (2 * step), rel=1e-2, abs=1e-6
    )
    rise = diversification_return(high.weights.to_numpy()) - diversification_return(low.weights.to_numpy())
    assert row["diversification_return"] == pytest.approx(rise / (2 * step), rel=5e-2, abs=1e-4 / size)


def test_a_factor_set_has_the_slope_of_its_worst_return():
    text = 'market { returns = input("r"); factors = input("f") }\nmaximize return\n'
    returns, factors = (
        random_prices(seed, names=n).pct_change().iloc[1:] for seed, n in ((0, NAMES), (1, ["F"]))
    )
    result = compiled(text + "uncertain factor_model in joint(confidence: 90%)", r=returns, f=factors).solve(
        sensitivity=True
    )
    (row,), earned = result.to_dict()["sensitivity"], result.metrics.loc["return"]
    assert row["objective"] == pytest.approx(earned["worst"] - earned["nominal"], rel=1e-4)


def test_a_regret_is_solved_afresh():
    # Between two equal assets the least regret is r, from holding half of each.
    rows = slopes(
        'market { assets = ["A", "B"]; mean = 5% }\nuncertain mean in box(2%)\nminimize regret(return)'
    )
    assert [row["objective"] for row in rows.values()] == pytest.approx([0.02, 0.5, 0.5], rel=1e-4)
    assert rows["mean box", "all"]["diversification_return"] is None


def test_integer_choices_are_held():
    text = THREE + "uncertain mean in box(1%)\nmaximize return - 3 * variance\nsubject to { positions <= 2 }"
    rows, weights = slopes(text), solved(text).weights
    assert [rows["mean box", name]["objective"] for name in "ABC"] == pytest.approx(-weights, abs=1e-5)


def test_additions_to_the_model_count():
    model = compiled(THREE + "uncertain mean in box(1%)\nmaximize return")
    model.model.mine = pyo.Constraint(expr=model.model.weight["C"] <= 0.3)
    rows = model.solve(sensitivity=True).to_dict()["sensitivity"]
    assert [row["objective"] for row in rows] == pytest.approx([-0.01, 0, -0.7, -0.3], abs=1e-6)


def test_the_slope_in_a_closed_cone_is_infinite():
    row = slopes(MARKET + "uncertain covariance in eigen(vectors: 0)\nminimize variance")[
        "covariance eigen", "cone"
    ]
    assert row["objective"] is None


def test_with_nothing_uncertain_there_is_a_warning():
    result = compiled(THREE + "minimize variance").solve(sensitivity=True)
    assert result.to_dict()["sensitivity"] == []
    assert "nothing `uncertain`" in result.warnings[0]
