import numpy as np
import pandas as pd
import pytest
from markets import NAMES, THREE, compiled, market_block, random_moments, solved
from scipy import stats

from rpdsl.backends.clarabel import Clarabel
from rpdsl.backends.highs import Highs
from rpdsl.backends.interface import Solution


def test_minimum_variance_has_its_closed_form():
    mean, covariance, _ = random_moments(0)
    direction = np.linalg.solve(covariance, np.ones(4))
    result = solved(market_block(mean, covariance) + "account { short_limit = inf }\nminimize variance")
    np.testing.assert_allclose(result.weights, direction / direction.sum(), atol=1e-7)


@pytest.mark.parametrize(
    ("measure", "multiple"),
    [
        ("value_at_risk", stats.norm.ppf(0.9)),
        ("cvar", stats.norm.expect(lb=stats.norm.ppf(0.9), conditional=True)),
        ("evar", min(z * np.log(np.exp(0.5 / z**2) / 0.1) for z in np.linspace(0.2, 1, 4001))),
    ],
)
def test_normal_tail_measures(measure, multiple):
    result = solved(THREE + f'minimize {measure}(10%)\nsubject to {{ weight["B"] == 1 }}')
    assert result.objective == pytest.approx(0.2 * multiple - 0.08, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e-3, 1e5])
@pytest.mark.parametrize("account", ["", "account { min_position = 15% }"])
@pytest.mark.parametrize("seed", range(2))
def test_the_scale_of_the_numbers_does_not_matter(seed, account, unit):
    mean, covariance, radii = random_moments(seed)

    def result(k):
        sets = f"uncertain mean in ellipsoid({(k * radii).tolist()}) & box({0.03 * k})"
        lines = f"minimize variance\nsubject to {{ return >= {k * (mean.mean() - 0.02)}; cvar(5%) <= {k} }}"
        return solved(f"{market_block(k * mean, k**2 * covariance)}{account}\n{sets}\n{lines}")

    plain, scaled = result(1.0), result(unit)
    np.testing.assert_allclose(scaled.weights, plain.weights, atol=1e-5)
    assert scaled.objective == pytest.approx(unit**2 * plain.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_inputs_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    mean, covariance, radii = random_moments(seed)
    statements = [
        'market { mean = input("mean"); covariance = input("covariance") }',
        'uncertain mean in budget(input("radii"), gamma: 2)',
        "maximize return - 2 * variance",
        "subject to { weight <= cap }",
        "let cap = {B: 20%, *: 50%}",
    ]

    def weights(shuffle):
        inputs = {
            "mean": pd.Series(mean, NAMES)[shuffle(NAMES)],
            "radii": pd.Series(radii, NAMES)[shuffle(NAMES)],
            "covariance": pd.DataFrame(covariance, NAMES, NAMES).loc[shuffle(NAMES), shuffle(NAMES)],
        }
        return solved("\n".join(shuffle(statements)), **inputs).weights[NAMES]

    np.testing.assert_allclose(
        weights(lambda items: rng.permutation(items).tolist()), weights(list), atol=1e-6
    )


def test_a_singular_covariance_allows_a_perfect_hedge():
    market = 'market { assets = ["A", "B"]; mean = 5%; covariance = outer([0.1, -0.3], [0.1, -0.3]) }\n'
    result = solved(market + "minimize volatility")
    assert result.weights.tolist() == pytest.approx([0.75, 0.25])
    assert result.objective == pytest.approx(0, abs=1e-8)


def test_an_optimum_far_below_the_usual_variance_is_still_accurate():
    market = 'market { assets = ["A", "B", "C", "D", "E"]; covariance = diag([1e-7, 3e-7, 0.1, 0.1, 0.1]) }\n'
    assert solved(market + "minimize variance").objective == pytest.approx(1 / (1e7 + 1e7 / 3 + 30), rel=1e-5)


def test_solver_noise_is_cleaned_to_exact_limits():
    result = compiled(THREE + "maximize return\nsubject to { weight <= 60% }").solve("clarabel")
    assert result.weights[["A", "C"]].tolist() == [0, 0.6]
    assert result.weights.sum() == pytest.approx(1, abs=1e-15)


def test_a_wrong_answer_from_a_solver_is_withheld(monkeypatch):
    def all_in_the_last(self, program, options):
        return Solution("optimal", np.eye(len(program.cost))[2], program.cost[2])

    monkeypatch.setattr(Highs, "solve", all_in_the_last)
    result = compiled(THREE + "maximize return\nsubject to { dot([0, 1, 1], weight) <= 60% }").solve("highs")
    assert result.status == "no_solution"
    assert "withheld" in result.messages[0]


def test_a_numerical_failure_moves_on_to_another_solver(monkeypatch):
    monkeypatch.setattr(Clarabel, "solve", lambda *_: Solution("numerical"))
    result = compiled(THREE + "minimize variance").solve("clarabel")
    assert result.objective == pytest.approx(1 / (100 + 25 + 1 / 0.09))
    assert result.warnings == [
        f"warning: clarabel met numerical trouble, so {result.solver['name']} was tried"
    ]


@pytest.mark.parametrize(
    "account", ["", "account { min_position = 5% }", "account { current = 1 / 3; linear_cost = 10bp }"]
)
@pytest.mark.parametrize(
    ("objective", "constraint", "limit"),
    [
        ("maximize return", "volatility <= limit", 0.15),
        ("minimize variance", "return >= limit", 0.08),
        ("minimize cvar(5%)", "weight <= limit", 0.45),
        ("maximize sharpe", "weight <= limit", 0.45),
        ("maximize return", "sharpe >= limit", 0.6),
        ("minimize volatility", 'weight["C"] == limit', 0.3),
    ],
)
def test_shadow_prices_match_finite_differences(objective, constraint, limit, account):
    text = f"{THREE}{account}\nsolver {{ gap = 1e-6 }}\nparam limit = 0\n{objective}\nsubject to {{ {constraint} }}"
    below, at, above = (solved(text, {"limit": limit + step}) for step in (-1e-3, 0, 1e-3))
    slope = (above.objective - below.objective) / 2e-3
    assert abs(slope) > 1e-3
    assert at.constraints.shadow_price.iloc[0] == pytest.approx(slope, rel=1e-2)


def test_the_worst_scenario_is_named():
    scenarios = "scenario calm { }\nscenario crash { mean = market.mean - [1%, 5%, 20%] }\n"
    result = solved(THREE + scenarios + "maximize return")
    assert result.worst_case["objective"] == {"scenario": "crash"}
    assert result.metrics.loc["return"].tolist() == pytest.approx([0.05, 0.04])


def test_two_adversaries_on_one_constraint_are_called_conservative():
    start = THREE + "market { benchmark = 1 / 3 }\nuncertain covariance in box(diag(0.01))\n"
    assert solved(start + "minimize tracking_error + variance").guarantee == "conservative"
    assert solved(start + "minimize tracking_error - return").guarantee == "exact"


def test_a_measure_that_only_the_scenarios_have_lacks_a_nominal_figure():
    text = (
        "market { distribution = student_t(5) }\nscenario calm { distribution = normal }\nminimize evar(5%)"
    )
    result = solved(THREE + text)
    assert result.to_dict()["metrics"]["evar(5%)"] == {
        "nominal": None,
        "worst": pytest.approx(result.objective),
    }
