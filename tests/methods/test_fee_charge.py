import itertools
from dataclasses import replace

import highspy
import numpy as np
import pytest
from markets import THREE, compiled, market_block, random_moments, random_prices, solved
from scipy import optimize

import rpdsl
from rpdsl.backends import Solution
from rpdsl.methods.run import Run

LINEAR = "account { current = [20%, 30%, 50%]; linear_cost = 5% }\n"
# B and C move with A and are riskier, so no one who wants low risk holds them.
DOMINATED = """
market {
  assets = ["A", "B", "C", "D"]
  mean = [5%, 6%, 7%, 8%]
  covariance = [[0.04, 0.05, 0.05, 0], [0.05, 0.09, 0.06, 0], [0.05, 0.06, 0.1, 0], [0, 0, 0, 0.04]]
}
account { value = 1000; fixed_cost = 10 }
"""


def charge(result):
    return result.to_dict()["fee_charge"]


def test_no_order_is_placed_to_pay_its_fee():
    result = solved(DOMINATED + "minimize variance")
    assert result.weights.tolist() == pytest.approx([0.49, 0, 0, 0.49], abs=1e-6)
    assert result.objective == pytest.approx(0.02 * 0.98**2)
    assert charge(result) == pytest.approx(1.25 * 2 * 0.02, rel=1e-3)


@pytest.mark.parametrize(
    "objective",
    [
        "minimize volatility",
        "minimize volatility\nsubject to { weight <= 49.5% }",
        "uncertain covariance in eigen(values: sensitivity(10%))\nminimize variance",
        "scenario calm { }\nscenario wild { covariance = 2 * market.covariance }\nminimize regret(variance)",
        "scenario a { }\nscenario b { covariance = 2 * market.covariance }\nminimize relative_regret(volatility)",
    ],
)
def test_nor_under_any_other_objective(objective):
    result = solved(DOMINATED + objective)
    assert charge(result) > 0
    assert (result.orders.value > 10).all()


def test_the_charge_is_raised_where_integers_make_a_fee_a_gain():
    """Relaxed binaries could hold the benchmark, where a fee is a loss. Integer ones must overshoot it."""
    market = market_block(np.zeros(4), 0.04 * np.eye(4), extra="benchmark = 25%")
    linear = (
        "account { current = 25%; linear_cost = 1% }\nminimize tracking_error\nsubject to { positions <= 2 }"
    )
    result = solved(market + linear)
    kept = 0.25 + 0.25 * 0.99 / 1.01
    assert sorted(result.weights) == pytest.approx([0, 0, kept, kept], abs=1e-6)
    assert charge(result) > 0


@pytest.mark.parametrize("objective", ["maximize return", "minimize cvar(5%)", "maximize sharpe"])
@pytest.mark.parametrize("account", [LINEAR, "account { value = 1000; fixed_cost = 2 }\n"])
def test_an_objective_that_already_pays_is_not_charged(objective, account):
    assert charge(solved(THREE + account + objective)) == 0


@pytest.mark.parametrize("short", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_linear_fees_take_one_convex_program_and_match_enumeration_of_sides(seed, short):
    mean, covariance, _ = random_moments(seed, 5)
    account = f"account {{ current = 20%; linear_cost = 3%; short_limit = {short} }}\nminimize variance"
    result = solved(market_block(mean, covariance, "ABCDE") + account)
    kappa, best = charge(result), np.inf
    for signs in map(np.array, itertools.product((-1, 1), repeat=5)):
        found = optimize.minimize(
            lambda w: 100 * (w @ covariance @ w + kappa * (1 - w.sum())),
            np.full(5, 0.2),
            bounds=[(0.2, 9) if sign > 0 else (-short, 0.2) for sign in signs],
            constraints={"type": "eq", "fun": lambda w, signs=signs: w.sum() + 0.03 * signs @ (w - 0.2) - 1},
            tol=1e-12,
        )
        best = min(best, found.fun / 100) if found.success else best
    assert result.solver["problem_class"] == "QP"
    assert result.cost == pytest.approx(0.03 * (result.weights - 0.2).abs().sum())
    assert (result.objective, result.bound) == pytest.approx([best - kappa * result.cost] * 2, rel=1e-5)


@pytest.mark.parametrize(
    "objective", ["variance", "volatility", "tracking_error", "gini_simpson", "positions", "sharpe", "return"]
)
@pytest.mark.parametrize("seed", range(4))
def test_no_portfolio_in_lots_that_pays_the_same_or_less_is_better(seed, objective):
    mean, covariance, _ = random_moments(seed, 4)
    price, holdings = np.random.default_rng(seed).integers(30, 60, 4), np.array([40, 0, 60, 0]) * (seed % 2)
    shares = np.array(list(itertools.product(*(range(0, 6000 // each + 1, 10) for each in price))))
    weights, amounts = shares * price / 1e4, np.abs(shares - holdings) * price
    fees = np.where(amounts > 0, 40 + 0.01 * amounts, 0).sum(1) / 1e4
    cash = 1 - weights.sum(1) - fees
    allowed = (cash >= -1e-12) & (cash <= 0.04 + 1e-12)
    risk, active = np.sqrt(((weights @ covariance) * weights).sum(1)), weights - 0.25
    cap = 1.03 * risk[allowed].min() if objective in ("sharpe", "return") else 1.0
    losses = {
        "variance": risk**2,
        "volatility": risk,
        "tracking_error": np.sqrt(((active @ covariance) * active).sum(1)),
        "gini_simpson": (weights**2).sum(1) - 1,
        "positions": (weights > 0).sum(1),
        "sharpe": (fees - weights @ mean) / np.maximum(risk, 1e-9),
        "return": fees - weights @ mean,
    }
    sign = -1 if objective in ("gini_simpson", "sharpe", "return") else 1
    result = solved(
        market_block(mean, covariance, extra="benchmark = 25%")
        + f"""account {{
          value = 10_000; price = {price.tolist()}; holdings = {holdings.tolist()}; lot = 10
          fixed_cost = 40; linear_cost = 1%; cash = 0..4%
        }}
        {"minimize" if sign > 0 else "maximize"} {objective}
        subject to {{ weight <= 60%; {f"volatility <= {cap}" if cap < 1 else ""} }}"""
    )
    best = losses[objective][allowed & (risk <= cap) & (fees <= result.cost + 1e-12)].min()
    assert sign * result.objective == pytest.approx(best, rel=1e-4)
    assert sign * result.bound <= best + 1e-7


def test_a_limit_that_needs_a_needless_order_gets_a_warning():
    """Two orders leave a volatility of 13.859%, and each further fee takes off 0.141%."""
    text = DOMINATED + "param cap = 1\nmaximize return\nsubject to { calm: volatility <= cap }"
    tight = solved(text, {"cap": 0.138})
    assert len(tight.orders) == 3
    assert tight.warnings == [
        "warning: `calm` can be met only by paying needless fees, which leave less invested"
    ]
    loose = solved(text, {"cap": 0.139})
    assert (len(loose.orders), loose.warnings) == (2, [])


def test_and_so_does_one_that_needs_needless_trades():
    market = market_block(np.array([0.1, 0.1]), np.array([[0.04, 0.039], [0.039, 0.04]]), "AB")
    text = market + "account { current = 50%; linear_cost = 5% }\nmaximize return\n"
    result = solved(text + "subject to { calm: volatility <= 19.6% }")
    assert result.cost == pytest.approx(0.05 * (result.weights - 0.5).abs().sum())
    assert "`calm` can be met only by paying needless fees" in result.warnings[0]


def test_a_limit_that_only_cancelling_trades_would_meet_is_infeasible():
    result = compiled(THREE + LINEAR + "maximize return\nsubject to { volatility <= 7.5% }").solve()
    assert result.status == "infeasible"


def test_a_fee_that_makes_no_difference_is_not_paid_twice():
    result = solved(THREE + LINEAR + 'maximize weight["A"]\nsubject to { weight <= 45% }')
    assert (result.objective, charge(result)) == (pytest.approx(0.45), 0)
    assert result.cost == pytest.approx(0.05 * (result.weights - [0.2, 0.3, 0.5]).abs().sum())


@pytest.mark.parametrize("aversion", [0, 5000])
def test_the_spline_finds_the_charged_optimum(aversion):
    text = f"""market {{ prices = input("prices"); distribution = historical }}
    account {{ current = 25%; linear_cost = 0.2% }}
    minimize cvar(10%) + {aversion} * variance
    """
    exact = solved(text, prices=random_prices(1))
    spline = compiled(text + 'solver { method = "spline" }', prices=random_prices(1)).solve()
    assert bool(charge(exact)) == bool(aversion)
    assert charge(spline) == pytest.approx(charge(exact), rel=0.2)
    assert spline.objective == pytest.approx(exact.objective, rel=0.01)


def test_a_regret_over_generated_means_is_proven_under_the_charge():
    mean, covariance, radii = random_moments(1, 5)
    account = "account { value = 10_000; current = 20%; fixed_cost = 20 }\n"
    goal = f"uncertain mean in box({radii.tolist()})\nminimize regret(return - 100 * variance)"
    assert charge(solved(market_block(mean, covariance, "ABCDE") + account + goal)) > 0


def test_a_frontier_starts_at_the_charged_optimum():
    safest = rpdsl.frontier(rpdsl.parse(DOMINATED + "minimize variance"), 3).iloc[0]
    assert (safest.positions, safest.cost) == (2, pytest.approx(0.02))


def test_a_backtest_places_no_order_to_pay_its_fee():
    prices = random_prices(2, 30, ["A", "B"])
    prices["C"] = prices["A"] ** 3 / 2500
    text = 'market { prices = input("p") }\naccount { value = 1000; fixed_cost = 10 }\nminimize variance'
    summary = rpdsl.backtest(rpdsl.parse(text), window=25, every=10, inputs={"p": prices})
    assert summary.iloc[0].costs == pytest.approx(0.02)


def test_an_export_has_the_charge_and_no_binaries(tmp_path):
    job = compiled(THREE + LINEAR + "minimize variance")
    job.export(tmp_path / "model.mps")
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(tmp_path / "model.mps"))
    reader.run()
    result = job.solve()
    assert not reader.getLp().integrality_
    assert reader.getObjectiveValue() == pytest.approx(
        result.objective + charge(result) * result.cost, rel=1e-5
    )


FEWEST = (
    market_block(np.zeros(6), np.eye(6), "ABCDEF")
    + """
account { current = [5%, 10%, 15%, 20%, 24%, 26%]; linear_cost = 1% }
minimize positions
subject to { weight <= 30% }
"""
)


def test_a_count_is_settled_first_and_then_the_least_fees(monkeypatch):
    """Caps of 30% need four positions, and selling the two smallest is cheapest."""
    relaxed_bounds, real = [], Run.solve

    def spy(run, program, *rest):
        if program.integer.any():
            relaxed_bounds.append(
                real(run, replace(program, integer=np.zeros_like(program.integer)))[0].bound
            )
        return real(run, program, *rest)

    monkeypatch.setattr(Run, "solve", spy)
    result = solved(FEWEST)
    assert (result.objective, result.bound) == (4, 4)
    assert result.cost == pytest.approx(0.01 * 0.15 * (1 + 0.99 / 1.01))
    assert charge(result) > 0
    assert relaxed_bounds[0] < 3.5 < 4 <= relaxed_bounds[-1]


def test_the_count_is_kept_if_the_search_for_its_least_fees_finds_nothing(monkeypatch):
    real = Run.solve

    def fail_when_charged(run, program, *rest):
        is_charged = program.integer.any() and program.cost[~program.integer].any()
        return (Solution("time_limit"), "highs") if is_charged else real(run, program, *rest)

    monkeypatch.setattr(Run, "solve", fail_when_charged)
    result = compiled(FEWEST).solve()
    assert (result.objective, result.bound) == (4, 4)


@pytest.mark.parametrize(
    ("objective", "is_charged"),
    [("maximize return - variance", False), ("minimize variance + 1e-4 * cost", True)],
)
def test_a_wide_program_is_charged_only_if_its_own_charge_falls_short(objective, is_charged):
    prices = random_prices(0, 200, [f"S{i}" for i in range(125)])
    text = 'market { prices = input("p"); horizon = 52 }; account { value = 1e6; fixed_cost = 1; linear_cost = 10bp }\n'
    result = compiled(f"{text}{objective}; solver {{ gap = 20% }}", p=prices).solve()
    assert (result.to_dict()["fee_charge"] > 0) == is_charged
