"""Commission schedules, market impact and financing, against enumeration and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from markets import THREE, compiled, random_prices, solved
from scipy.optimize import brentq

import rpdsl

MEAN, VARIANCES = np.array([0.05, 0.08, 0.12]), np.array([0.01, 0.04, 0.09])
PRICE, HELD, VALUE = np.array([20.0, 35.0, 50.0]), np.array([300, 0, 70]), 10_000
LOTS = f"value = {VALUE}; price = {PRICE.tolist()}; holdings = {HELD.tolist()}; lot = 10; cash = 0..1.5%"
START = np.array([0.5, 0.3, 0.2])
SCHEDULES = {
    "floor": {"share_cost": 0.1, "min_cost": 12},
    "cap": {"linear_cost": 0.02, "max_cost": 25},
    "both": {"fixed_cost": 2, "linear_cost": 0.004, "share_cost": 0.05, "min_cost": 9, "max_cost": 17},
    "flat": {"fixed_cost": 30, "linear_cost": 0.01, "max_cost": 20},
    "impact": {"impact": 0.08},
    "all": {"linear_cost": 0.01, "min_cost": 15, "max_cost": 30, "impact": 0.1, "impact_power": 1.6},
}
LOSSES = {
    "minimize 3 * variance - return": lambda gain, variance: 3 * variance - gain,
    "minimize variance": lambda gain, variance: variance,
    "maximize sharpe": lambda gain, variance: -gain / np.sqrt(variance),
}


def fees(
    shares, fixed_cost=0, linear_cost=0, share_cost=0, min_cost=0, max_cost=np.inf, impact=0, impact_power=1.5
):
    """Of each order, in currency."""
    amount = abs(shares) * PRICE
    commission = np.clip(fixed_cost + linear_cost * amount + share_cost * abs(shares), min_cost, max_cost)
    return (shares != 0) * commission + VALUE * impact * (amount / VALUE) ** impact_power


def with_lots(schedule):
    settings = "; ".join(f"{name} = {number}" for name, number in SCHEDULES[schedule].items())
    return f"{THREE}account {{ {LOTS}; {settings} }}\n"


@pytest.mark.parametrize("objective", LOSSES)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_lots_against_every_portfolio(schedule, objective):
    shares = np.array(list(itertools.product(*(range(-held, 501, 10) for held in HELD))))
    weights, costs = (HELD + shares) * PRICE / VALUE, fees(shares, **SCHEDULES[schedule]).sum(1) / VALUE
    cash = 1 - weights.sum(1) - costs
    weights, costs = (each[(cash >= -1e-12) & (cash <= 0.015 + 1e-12)] for each in (weights, costs))
    record = solved(with_lots(schedule) + objective).to_dict()
    losses = LOSSES[objective](weights @ MEAN - costs, weights**2 @ VARIANCES)
    best = losses[costs <= record["cost"] + 1e-12].min() if record.get("fee_charge") else losses.min()
    assert record["objective"] == pytest.approx(-best if "max" in objective else best, rel=1e-4)
    orders = {order["asset"]: order for order in record["orders"]}
    placed = np.array([orders.get(name, {}).get("shares", 0) for name in "ABC"])
    due = fees(placed, **SCHEDULES[schedule])
    assert [orders.get(name, {}).get("cost", 0) for name in "ABC"] == pytest.approx(due)
    assert record["cost"] == pytest.approx(due.sum() / VALUE)


@pytest.mark.parametrize(("solver", "limit"), [("clarabel", 2), ("scip", 2), ("auto", 50)])
@pytest.mark.parametrize("costs", ["impact = 2%", "linear_cost = 10bp; min_cost = 1"])
def test_cash_is_not_used_up_by_overpaying(costs, solver, limit):
    """Three lots of A leave 4% in cash, less the fees. Paying more would bring that within 2%."""
    account = f"account {{ value = 1000; price = [320, 345, 1000]; lot = 1; cash = 0..{limit}%; {costs} }}"
    result = compiled(f"{THREE}{account}\nminimize variance\nsubject to {{ cash <= 2% }}").solve(
        solver=solver
    )
    assert (result.status, result.weights.tolist()) == ("optimal", pytest.approx([0.64, 0.345, 0]))


def test_lots_that_only_overpaying_could_fit_are_infeasible():
    account = "account { value = 1000; price = [320, 2000, 2000]; lot = 1; cash = 0..2%; impact = 1% }"
    assert compiled(f"{THREE}{account}\nmaximize return").solve().status == "infeasible"


def continuous(power=1.5):
    """A fine grid of the trades in A and C, with the trade in B that the budget leaves: weights and costs."""
    a, c = (each.ravel() for each in np.meshgrid(np.linspace(-0.5, 0.3, 641), np.linspace(-0.2, 0.6, 641)))
    costs = 0.1 * (abs(a) ** power + abs(c) ** power)
    weights = START + np.column_stack([a, -a - c - costs, c])
    return weights[weights[:, 1] >= 0], costs[weights[:, 1] >= 0]


def impact(power=1.5):
    return (
        f"{THREE}account {{ current = {START.tolist()}; impact = [10%, 0, 10%]; impact_power = {power} }}\n"
    )


@pytest.mark.parametrize("power", [1, 1.5, 1.7, 2])
@pytest.mark.parametrize("objective", LOSSES)
def test_impact_without_lots_is_convex(objective, power):
    (weights, costs), result = continuous(power), solved(impact(power) + objective)
    record, charge = result.to_dict(), result.to_dict().get("fee_charge") or 0.0
    assert not record["solver"]["problem_class"].startswith("MI")
    assert record["cost"] == pytest.approx(0.1 * (abs(result.weights - START).iloc[[0, 2]] ** power).sum())
    assert result.weights.sum() + record["cost"] == pytest.approx(1, abs=1e-12)
    best = (LOSSES[objective](weights @ MEAN - costs, weights**2 @ VARIANCES) + charge * costs).min()
    loss = -result.objective if "max" in objective else result.objective
    assert loss + charge * record["cost"] == pytest.approx(best, rel=5e-5)


def test_a_tight_cap_on_risk_is_not_met_by_overpaying():
    weights, costs = continuous()
    record = solved(impact() + "maximize return\nsubject to { variance <= 0.007125 }").to_dict()
    assert record["fee_charge"] > 0 and not record["solver"]["problem_class"].startswith("MI")
    allowed = (weights**2 @ VARIANCES <= 0.007125) & (costs <= record["cost"])
    assert record["objective"] >= (weights @ MEAN - costs)[allowed].max(initial=0) - 1e-9


def test_a_cap_below_any_true_portfolio_is_infeasible():
    weights, _ = continuous()
    cap = 0.9 * (weights**2 @ VARIANCES).min()
    result = compiled(impact() + f"maximize return\nsubject to {{ risk: variance <= {cap} }}").solve()
    assert (result.status, result.conflict) == ("infeasible", ["risk"])


def test_a_cap_that_only_needless_trades_can_meet_gets_a_warning():
    """Cash may not be held, and buying A is the one way to pay for the 2% that the caps leave over."""
    text = f"{THREE}account {{ current = [50%, 50%, 0]; impact = [10%, 0, 0] }}\nmaximize return\n"
    result = compiled(text + 'subject to { cap: sum(weight) <= 98%; weight["A"] >= 40% }').solve()
    assert result.weights["A"] == pytest.approx(0.5 + 0.2 ** (1 / 1.5), abs=1e-5)
    assert any("`cap` can be met only by paying needless fees" in warning for warning in result.warnings)


def test_an_objective_that_ignores_the_cost_pays_only_what_is_due():
    result = solved(impact() + 'maximize weight["C"]\nsubject to { weight <= 50% }')
    assert result.objective == pytest.approx(0.5) and not result.to_dict().get("fee_charge")


FINANCED = (
    THREE.replace("mean = [5%,", "risk_free = 1%; mean = [-2%,")
    + "account { short_limit = 2; short_fee = 1%; cash = -2..1; borrow_rate = 3% }\n"
)


@pytest.mark.parametrize(("aversion", "rate"), [(4, 0.01), (0.25, 0.03)])
def test_financing_has_its_closed_form(aversion, rate):
    """A short position earns the rate on cash less the fee. The rate is `borrow_rate` once cash is negative."""
    text = FINANCED.replace("short_limit = 2", "short_limit = [10%, 0, 0]") if rate > 0.01 else FINANCED
    text = text.replace("-2..1", "-5..2")
    excess = np.array([-0.02 + 0.01, 0.08, 0.12]) - rate
    weights = np.maximum(excess / (2 * aversion * VARIANCES), -0.1 if rate > 0.01 else -2)
    result = solved(text + f"maximize return - {aversion} * variance")
    assert result.weights.to_numpy() == pytest.approx(weights, abs=1e-4)
    assert result.objective == pytest.approx(rate + weights @ excess - aversion * weights**2 @ VARIANCES)
    assert result.to_dict()["cost"] == 0


@pytest.mark.parametrize("account", ["short_limit = 50%; short_fee = 3%", "cash = -50%..0; borrow_rate = 7%"])
def test_regret_counts_financing_on_both_sides(account):
    """Two assets and a box on the mean, whose regret is largest at a vertex."""
    market = 'market { assets = ["A", "B"]; mean = [5%, 9%]; covariance = diag([0.01, 0.04]) }\n'
    text = f"{market}account {{ {account} }}\nuncertain mean in box(6%)\nminimize regret(return - variance)"
    a, total = (each.ravel() for each in np.meshgrid(np.linspace(-0.5, 1.5, 801), np.linspace(1, 1.5, 201)))
    weights = np.column_stack([a, total - a])
    weights = weights[total == 1] if "short" in account else weights[(weights >= -1e-12).all(1)]
    rest = weights**2 @ [0.01, 0.04] + 0.03 * np.maximum(-weights, 0).sum(1) + 0.07 * (weights.sum(1) - 1)
    gains = np.array([weights @ mean - rest for mean in itertools.product([-0.01, 0.11], [0.03, 0.15])])
    assert solved(text).objective == pytest.approx(
        (gains.max(1, keepdims=True) - gains).max(0).min(), abs=2e-4
    )


def test_a_certificate_allows_for_financing():
    text = FINANCED + "uncertain mean in box(1%)\nminimize variance\nsubject to { floor: return >= 10% }"
    record = compiled(text).verify({"A": -0.5, "B": 1.0, "C": 1.0}).to_dict()
    nominal = 0.01 + 0.08 + 0.12 - 0.5 * 0.01 - 0.5 * 0.03
    (certificate,) = record["certificates"]["floor"]
    assert certificate["allowance"] == pytest.approx(nominal - 0.1)


def test_the_backtest_pays_every_cost():
    """At flat prices the weights stay where they were bought: 150% of A, against a short sale and a loan."""
    flat = pd.DataFrame(10.0, pd.date_range("2020-01-03", periods=5, freq="7D"), ["A", "B"])
    text = """market { prices = input("p"); horizon = 2; mean = [90%, -50%]; covariance = diag([0.01, 0.01]) }
    account { value = 1000; short_limit = 20%; short_fee = 2%; cash = -30%..0; borrow_rate = 4%
              share_cost = 0.1; min_cost = 3; max_cost = 8; impact = 1% }
    maximize return"""
    summary = rpdsl.backtest(rpdsl.parse(text), 2, 2, inputs={"p": flat})

    def cost(bought):
        return 0.011 + 0.01 * (bought**1.5 + 0.2**1.5)

    bought = brentq(lambda weight: weight + cost(weight) - 1.5, 1, 2)
    assert summary["growth"].iloc[0] == pytest.approx(-cost(bought) - 0.02 * 0.2 - 0.04 * 0.3, abs=1e-7)


def test_the_square_root_law_from_means_and_from_a_history():
    prices = random_prices(0).set_axis(pd.bdate_range("2021-01-04", periods=80))
    volume = pd.DataFrame(
        np.random.default_rng(1).uniform(1e4, 9e4, prices.shape), prices.index, prices.columns
    )
    volume.iloc[3, 1] = np.nan
    rate = prices.pct_change().std() * np.sqrt(2e6 / (prices.iloc[-1] * volume.mean()))
    for given, inputs in ((volume.mean().tolist(), {}), ('input("v")', {"v": volume})):
        text = f"""market {{ prices = input("p"); horizon = "year" }}
        account {{ value = 2_000_000; impact = square_root_impact({given}) }}
        maximize return - variance"""
        result = solved(text, p=prices, **inputs)
        assert result.to_dict()["cost"] == pytest.approx(rate @ result.weights**1.5) and not result.warnings


def test_an_export_has_the_optimum_of_the_solve(tmp_path):
    from pyscipopt import Model

    problem = compiled(with_lots("all") + "maximize return")
    problem.export(tmp_path / "model.lp")
    model = Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / "model.lp"))
    model.optimize()
    assert model.getObjVal() == pytest.approx(problem.solve().objective, rel=1e-4)


@pytest.mark.parametrize(
    ("account", "rest", "message"),
    [
        ("min_cost = 1", "", "`min_cost` needs the account's `value`"),
        ("max_cost = 1", "", "`max_cost` needs the account's `value`"),
        ("share_cost = 0.01", "", "`share_cost` needs the price"),
        ("price = 2; share_cost = 5", "", "takes the whole price of a share: A, B, C"),
        ("value = 100; min_cost = 1; max_cost = 1%", "", "`max_cost` is below `min_cost`"),
        ("impact = 1%; impact_power = 0.5", "", "must be from 1 to 5"),
        ("impact = square_root_impact(1000)", "", "has no `value`"),
        ("value = 100; impact = square_root_impact(1000)", "", "has no `price`"),
        ("value = 100; price = 1; impact = square_root_impact([5, 0, 5])", "", "B cannot be traded"),
        ("impact = 1%", 'solver { method = "spline" }', "cannot honour `impact`"),
        ("cash = -1..1; borrow_rate = -1%", "subject to { return >= 0 }", "below `risk_free`"),
        ("short_limit = 1; short_fee = 1%", "subject to { return <= 5% }", "not lowered or capped"),
        ("cash = -1..1; borrow_rate = 1%", "subject to { return == 5% }", "not lowered or capped"),
    ],
)
def test_what_cannot_be_meant_is_refused(account, rest, message):
    with pytest.raises(rpdsl.SpecError, match=message):
        compiled(f"{THREE}account {{ {account} }}\nminimize cvar(20%)\n{rest}").solve()


@pytest.mark.parametrize(
    "setting", ["short_fee = 1%", "borrow_rate = 1%", "impact_power = 2", "max_cost = 5"]
)
def test_a_setting_with_nothing_to_act_on_gets_a_warning(setting):
    result = solved(
        f"{THREE}account {{ value = 100; {setting} }}\nmaximize return\nsubject to {{ return <= 9% }}"
    )
    assert result.objective == pytest.approx(0.09) and "changes nothing" in result.warnings[0]


def test_the_new_words_are_still_free_as_names():
    text = "let impact = 40%\nlet square_root_impact = 2\nmaximize square_root_impact * return\n"
    assert solved(THREE + text + "subject to { weight <= impact }").objective == pytest.approx(0.18)
