"""Functions of the portfolio, against closed forms and a search over every portfolio of three assets."""

import numpy as np
import pandas as pd
import pytest
from markets import compiled, market_block, random_moments, solved
from scipy.optimize import linprog

import rpdsl
from rpdsl.model.bounds import weight_bounds

MEAN, COVARIANCE, _ = random_moments(3, 3)
RADII, BENCHMARK, TARGET = np.array([0.01, 0.05, 0.02]), np.array([0.5, 0.3, 0.2]), np.array([0.7, 0.5, -0.1])
MARKET = market_block(MEAN, COVARIANCE, "ABC", f"benchmark = {BENCHMARK.tolist()}")
MEAN_BOX = f"uncertain mean in box({RADII.tolist()})\n"
RISK_BOX = "uncertain covariance in box(0.002)\n"
STEPS = 600
GRID = np.array([(a, b, STEPS - a - b) for a in range(STEPS + 1) for b in range(STEPS + 1 - a)]) / STEPS


def volatility(w, radius=0.0):
    return np.sqrt(((w @ COVARIANCE) * w).sum(1) + radius * np.abs(w).sum(1) ** 2)


def low(w):
    return w @ (MEAN - RADII)


def high(w):
    return w @ (MEAN + RADII)


def largest(x, k):
    return np.sort(x)[:, -k:].sum(1)


LOSSES = {
    "max(weight) - 3 * return": ("", lambda w: w.max(1) - 3 * w @ MEAN),
    "-min(weight) - 9 * return": ("", lambda w: -w.min(1) - 9 * w @ MEAN),
    "sum_largest(active, 2) - 9 * return": ("", lambda w: largest(w - BENCHMARK, 2) - 9 * w @ MEAN),
    "norm(weight) - 3 * return": ("", lambda w: np.linalg.norm(w, axis=1) - 3 * w @ MEAN),
    "sum(abs(active) ^ 1.5) - return": ("", lambda w: (np.abs(w - BENCHMARK) ** 1.5).sum(1) - w @ MEAN),
    "sum(weight ^ 3) - return": ("", lambda w: (w**3).sum(1) - w @ MEAN),
    "-sum(sqrt(weight)) - 9 * return": ("", lambda w: -np.sqrt(w).sum(1) - 9 * w @ MEAN),
    "sum(min(active, 0) ^ 2) - return": ("", lambda w: (np.minimum(w - BENCHMARK, 0) ** 2).sum(1) - w @ MEAN),
    'max(sum(active ^ 2, by: {A: "x", *: "y"})) - return': (
        "",
        lambda w: (((w - BENCHMARK) ** 2) @ [[1, 0], [0, 1], [0, 1]]).max(1) - w @ MEAN,
    ),
    "norm(max(weight - 30%, 0)) - 9 * return": (
        "",
        lambda w: np.linalg.norm(np.maximum(w - 0.3, 0), axis=1) - 9 * w @ MEAN,
    ),
    "9 * tracking_error ^ 2 - return": (MEAN_BOX, lambda w: 9 * volatility(w - BENCHMARK) ** 2 - low(w)),
    "9 * variance ^ 0.75 - return": (RISK_BOX, lambda w: 9 * volatility(w, 0.002) ** 1.5 - w @ MEAN),
    "90 * max(volatility - 12%, 0) ^ 2 + variance - return": (
        MEAN_BOX + RISK_BOX,
        lambda w: 90 * np.maximum(volatility(w, 0.002) - 0.12, 0) ** 2 + volatility(w, 0.002) ** 2 - low(w),
    ),
    "positions ^ 2 / 1000 + variance": ("", lambda w: (w > 0).sum(1) ** 2 / 1000 + volatility(w) ** 2),
    "abs(return - 9%)": (MEAN_BOX, lambda w: np.maximum(high(w) - 0.09, 0.09 - low(w))),
    "(return - 9%) ^ 2": (MEAN_BOX, lambda w: np.maximum(high(w) - 0.09, 0.09 - low(w)) ** 2),
    "variance - min(return, 9%)": (MEAN_BOX, lambda w: volatility(w) ** 2 - np.minimum(low(w), 0.09)),
    "max(volatility, 3 * tracking_error)": (
        RISK_BOX,
        lambda w: np.maximum(volatility(w, 0.002), 3 * volatility(w - BENCHMARK, 0.002)),
    ),
    "nominal(max(9% - return, 0)) + variance - return": (
        MEAN_BOX,
        lambda w: np.maximum(0.09 - w @ MEAN, 0) + volatility(w) ** 2 - low(w),
    ),
}


@pytest.mark.parametrize("written", LOSSES)
def test_the_optimum_is_exact_and_no_portfolio_on_a_grid_is_better(written):
    sets, loss = LOSSES[written]
    result = solved(f"{MARKET}{sets}minimize {written}")
    assert (result.guarantee, result.warnings) == ("exact", [])
    assert result.objective == pytest.approx(loss(result.weights.to_numpy()[None])[0], abs=1e-7)
    assert result.objective <= loss(GRID).min() + 1e-7


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("sum_largest(weight, 2) <= 80%", lambda w: largest(w, 2) - 0.8),
        ("sum(active ^ 2) <= 1%", lambda w: ((w - BENCHMARK) ** 2).sum(1) - 0.01),
        ("active ^ 2 <= 1%", lambda w: ((w - BENCHMARK) ** 2).max(1) - 0.01),
        ("sum(min(weight, 25%)) >= 60%", lambda w: 0.6 - np.minimum(w, 0.25).sum(1)),
        (
            "max(volatility, 2 * tracking_error) <= 20%",
            lambda w: np.maximum(volatility(w), 2 * volatility(w - BENCHMARK)) - 0.2,
        ),
    ],
)
def test_a_limit_binds_and_the_verifier_sees_it_broken(written, value):
    problem = compiled(f"{MARKET}maximize return\nsubject to {{ {written} }}")
    result = problem.solve()
    assert value(result.weights.to_numpy()[None])[0] == pytest.approx(0, abs=1e-6)
    assert result.objective >= (GRID[value(GRID) <= 0] @ MEAN).max() - 1e-7
    assert problem.verify(result.weights).holds
    beyond = 0.99 * result.weights + 0.01 * np.eye(3)[MEAN.argmax()]
    assert not problem.verify(beyond).holds


def test_a_sum_of_squares_is_a_quadratic_program_that_projects_on_the_simplex():
    result = solved(f"{MARKET}minimize sum((weight - {TARGET.tolist()}) ^ 2)")
    assert result.weights.to_numpy() == pytest.approx([0.6, 0.4, 0], abs=1e-6)
    assert result.to_dict()["solver"]["problem_class"] == "QP"


@pytest.mark.parametrize("square", ["sum(active ^ 2)", "sum(abs(active) ^ 2)", "(2 * tracking_error) ^ 2"])
def test_a_target_that_can_be_met_is_met(square):
    result = solved(f"{MARKET}minimize {square}")
    assert result.weights.to_numpy() == pytest.approx(BENCHMARK, abs=1e-5)
    assert result.to_dict()["solver"]["problem_class"] == "QP"


def test_scenarios_are_shared_by_the_terms_inside_and_outside_a_function():
    means = np.array([[0.2, 0.05, 0.02], [0.0, 0.06, 0.15]])
    scenarios = "".join(f"scenario s{i} {{ mean = {mean.tolist()} }}\n" for i, mean in enumerate(means))
    result = solved(f"{MARKET}{scenarios}minimize 3 * max(return - 5%, 0) - return + sum(active ^ 2)")

    def loss(w):
        return (3 * np.maximum(w @ means.T - 0.05, 0) - w @ means.T).max(1) + ((w - BENCHMARK) ** 2).sum(1)

    assert result.guarantee == "exact"
    assert result.objective == pytest.approx(loss(result.weights.to_numpy()[None])[0])
    assert result.objective <= loss(GRID).min() + 1e-7


@pytest.mark.parametrize(
    ("sets", "written", "guarantee"),
    [
        (MEAN_BOX, "max(return - 5%, 0) - return", "conservative"),
        (MEAN_BOX, "max(15% - return, 0) - return", "exact"),
        (MEAN_BOX, "sum(abs(return - [5%, 9%, 12%]))", "conservative"),
        (RISK_BOX, "max(tracking_error - 1%, 0) + variance", "conservative"),
        (RISK_BOX, "tracking_error ^ 2 + variance", "conservative"),
        (MEAN_BOX, "tracking_error ^ 2 + variance - return", "exact"),
    ],
)
def test_terms_that_cannot_share_a_worst_case_are_conservative(sets, written, guarantee):
    assert solved(f"{MARKET}{sets}minimize {written}").guarantee == guarantee


def test_the_worst_case_has_what_moves_inside_a_function_and_outside_it():
    result = solved(f"{MARKET}{MEAN_BOX}{RISK_BOX}maximize return - max(volatility - 5%, 0)")
    assert {"mean", "covariance"} <= result.to_dict()["worst_case"]["objective"].keys()


def test_130_30_is_the_linear_program_in_long_and_short_parts():
    result = solved(
        f"{MARKET}account {{ short_limit = 25% }}\nmaximize return\nsubject to {{ sum(max(-weight, 0)) <= 30% }}"
    )
    parts = np.array([1, 1, 1, -1, -1, -1])
    bounds = [(0, None)] * 3 + [(0, 0.25)] * 3
    best = linprog(-np.tile(MEAN, 2) * parts, [parts < 0], [0.3], [parts], [1], bounds)
    assert result.objective == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("written", "lower", "upper"),
    [
        ("sum(max(-weight, 0)) <= 30%", -0.3, 1.6),
        ("sum(min(weight, 0)) >= -30%", -0.3, 1.6),
        ("norm(weight) <= 0.6", -0.2, 0.6),
        ("sum(weight ^ 2) <= 0.49", -0.4, 0.7),
        ("max(weight) <= 50%", 0, 0.5),
        ("sum_largest(weight, 2) <= 80%", -np.inf, np.inf),
    ],
)
def test_a_limit_bounds_each_weight(written, lower, upper):
    text = f"{MARKET}account {{ short_limit = inf }}\nminimize variance\nsubject to {{ {written} }}"
    bounds = weight_bounds(compiled(text)._problem)
    assert np.array(bounds) == pytest.approx(np.outer([lower, upper], np.ones(3)))


def test_a_table_gives_a_sum_of_products_for_each_column_matched_by_name():
    table = pd.DataFrame({"size": [9, 1, -1, 0.5], "value": [np.nan, 0, 2, -1]}, ["Z", "C", "A", "B"])
    limits = 'dot(input("x"), weight) == dot(input("x"), market.benchmark) + {size: 0.1, value: -0.2}'
    result = solved(f"{MARKET}maximize return\nsubject to {{ {limits} }}", x=table)
    assert (result.weights - BENCHMARK) @ table.loc[list("ABC")].to_numpy() == pytest.approx([0.1, -0.2])


def test_functions_of_no_entries_add_nothing():
    none, table = "weight[market.mean > 1]", pd.DataFrame(np.ones((3, 2)), list("ABC"), ["x", "y"])
    parts = f'norm({none}) + sum({none} ^ 2) + sum(max({none}, 1)) + sum(dot(input("x"), {none}))'
    assert solved(f"{MARKET}minimize {parts} - return", x=table).objective == pytest.approx(-MEAN.max())


def test_the_new_words_work_on_data_and_are_not_reserved():
    result = solved(
        f"{MARKET}let active = sum_largest([0.1, 0.4, 0.2], 2)\nparam norm = 2\nmaximize return\n"
        f"subject to {{ sum_largest: weight <= active * norm([0.3, 0.4]) * norm }}"
    )
    assert result.weights.max() == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("maximize max(return, 5%)", r"raising max\(…\)"),
        ("minimize min(weight)", r"lowering min\(…\)"),
        ("minimize max(gini_simpson, 0.5)", "gini_simpson is concave"),
        ("minimize max(10% - volatility, 0)", "minus volatility is concave"),
        ("maximize min(volatility, 5%)", "volatility is convex"),
        ("minimize (volatility - 10%) ^ 2", "one side only"),
        ("minimize sum(active ^ 3)", r"abs\(x\) \^ 3"),
        ("account { short_limit = 5% }\nminimize sum(weight ^ 1.5)", "never negative"),
        ("minimize sqrt(sum(weight ^ 2))", r"norm\(x\)"),
        ("minimize sum(weight ^ -1)", "multiply the limit out"),
        ("minimize sum((1e200 * weight) ^ 4)", "too large"),
        ("minimize sum(2 ^ weight)", "must be one number"),
        ("maximize min(sharpe, 1)", "cannot be inside"),
        ("minimize abs(positions - 2)", "min_position"),
        ('maximize return\nsubject to { max(weight["A"], weight["B"]) >= 50% }', "x >= limit or y >= limit"),
        (MEAN_BOX + "minimize regret(min(return, 9%))", "uncertain mean inside min"),
        (RISK_BOX + "minimize regret(return - max(volatility - 9%, 0))", "uncertain covariance"),
        (
            "let a0 = return\n"
            + "".join(f"let a{i + 1} = max(a{i}, 2 * a{i})\n" for i in range(30))
            + "minimize a30",
            "more than 1,000",
        ),
    ],
)
def test_what_is_not_convex_is_refused_with_the_part_and_a_fix(written, message):
    with pytest.raises(rpdsl.Error, match=message):
        compiled(MARKET + written).solve()
