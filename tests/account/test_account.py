import itertools

import numpy as np
import pytest
from markets import THREE, compiled, market_block, random_moments, solved
from scipy import optimize

NAMES = ["A", "B", "C"]


@pytest.mark.parametrize("solver", ["clarabel", "scip"])
@pytest.mark.parametrize("seed", range(8))
def test_lots_and_fees_match_enumeration(seed, solver):
    rng = np.random.default_rng(seed)
    mean, covariance, radii = random_moments(seed, 3)
    price, short = rng.integers(40, 120, 3).astype(float), 0.2 * (seed % 2)
    holdings = np.array([23.0, 0, -7 if short else 30])
    account = f"""account {{
      value = 10_000; price = {price.tolist()}; holdings = {holdings.tolist()}; lot = 10; short_limit = {short}
      buy_fixed_cost = 12; sell_fixed_cost = 30; buy_linear_cost = 20bp; sell_linear_cost = 50bp; cash = 0..5%
    }}"""
    rest = f"\nuncertain mean in box({radii.tolist()})\nmaximize return - 4 * variance"
    result = compiled(market_block(mean, covariance, NAMES, "risk_free = 1%") + account + rest).solve(
        solver, gap=1e-7
    )

    shares = np.array(list(itertools.product(*([*range(-100, 400, 10), -held] for held in holdings))))
    amounts, weights = shares * price, (shares + holdings) * price / 1e4
    fees = (
        np.where(shares > 0, 12 + 0.002 * amounts, np.where(shares < 0, 30 - 0.005 * amounts, 0)).sum(1) / 1e4
    )
    cash = 1 - weights.sum(1) - fees
    allowed = (weights >= -short).all(1) & (cash >= 0) & (cash <= 0.05)
    utility = (
        weights @ mean
        - np.abs(weights) @ radii
        + 0.01 * cash
        - fees
        - 4 * ((weights @ covariance) * weights).sum(1)
    )
    best = np.where(allowed, utility, -np.inf).argmax()
    assert result.objective == pytest.approx(utility[best], rel=1e-6)
    assert result.orders.shares.reindex(NAMES, fill_value=0).tolist() == shares[best].tolist()
    assert result.orders.value.sum() + result.orders.cost.sum() <= 1e4 - holdings @ price


@pytest.mark.parametrize("seed", range(4))
def test_few_positions_of_a_least_size_match_enumeration(seed):
    mean, covariance, _ = random_moments(seed, 5)
    text = """account { min_position = 30%; short_limit = 60% }
    maximize return - variance
    subject to { positions <= 3 }"""
    best = -np.inf
    for signs in itertools.product((-1, 0, 1), repeat=5):
        if 0 < np.count_nonzero(signs) <= 3:
            found = optimize.minimize(
                lambda w: w @ covariance @ w - mean @ w,
                np.array(signs) / 2,
                bounds=[{-1: (-0.6, -0.3), 0: (0, 0), 1: (0.3, 9)}[sign] for sign in signs],
                constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
                tol=1e-12,
            )
            best = max(best, -found.fun) if found.success else best
    assert solved(market_block(mean, covariance, "ABCDE") + text).objective == pytest.approx(best, rel=2e-4)


def test_an_asset_left_alone_pays_no_fee():
    result = solved(
        THREE + "account { value = 1000; current = [30%, 30%, 40%]; fixed_cost = 100 }\nmaximize return"
    )
    assert result.orders.empty
    assert (result.cost, result.objective) == (0, pytest.approx(0.087))


def test_a_trade_is_zero_or_of_the_least_size():
    text = "account { current = [70%, 18%, 12%]; min_trade = 5% }\nminimize variance"
    assert solved(THREE + text).orders.trade.to_dict() == pytest.approx({"C": -0.05, "A": 0.05})


def test_counts_can_have_floors_once_sizes_do():
    text = "account { min_position = 10% }\nmaximize return\nsubject to { positions >= 3 }"
    assert solved(THREE + text).weights.tolist() == pytest.approx([0.1, 0.1, 0.8])


def test_a_cap_on_trades_leaves_the_rest_alone():
    text = "account { current = 1 / 3 }\nmaximize return\nsubject to { trades <= 2 }"
    assert solved(THREE + text).weights.tolist() == pytest.approx([0, 1 / 3, 2 / 3])


def test_negative_cash_borrows_at_the_risk_free_rate():
    result = solved(THREE + "market { risk_free = 3% }\naccount { cash = -50%..0 }\nmaximize return")
    assert (result.cash, result.objective) == (-0.5, pytest.approx(1.5 * 0.12 - 0.5 * 0.03))


def test_a_leverage_limit_bounds_the_binaries():
    text = "account { short_limit = inf }\nmaximize return\nsubject to { leverage <= 2; positions <= 2 }"
    assert solved(THREE + text).weights.tolist() == pytest.approx([-0.5, 0, 1.5])


def test_an_asset_without_a_lot_takes_up_the_remainder():
    account = "account { value = 1000; price = 70; lot = {A: 0, *: 1}; cash = 0 }\nmaximize return"
    assert solved(THREE + account).weights.tolist() == pytest.approx([0.02, 0, 0.98])


def test_fees_with_no_limit_on_short_sales_are_still_exact():
    text = (
        THREE
        + "param most = 0\naccount { current = 1 / 3; linear_cost = 1%; short_limit = most }\nminimize variance"
    )
    assert solved(text, {"most": "inf"}).objective == pytest.approx(
        solved(text, {"most": 5}).objective, rel=2e-4
    )
