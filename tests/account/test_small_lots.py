"""Accounts so large, or shares so cheap, that a lot is too small for a solver to count."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from markets import NAMES, compiled, market_block, random_moments, solved

from rpdsl.account.rounding import spend

PRICES = [17.13, 0.0042, 123.81, 48.28]
MARKET = market_block(*random_moments(3)[:2])


def money_left(result, value, holdings):
    """In exact arithmetic, from the orders as printed."""
    held = sum(shares * Fraction(str(price)) for shares, price in zip(holdings, PRICES, strict=True))
    orders = result.to_dict()["orders"]
    assert all(isinstance(order["shares"], int) for order in orders)
    return value - held - sum(o["shares"] * Fraction(str(o["price"])) + Fraction(o["cost"]) for o in orders)


@pytest.mark.parametrize("value", [10**7, 10**8, 10**10, 10**12])
@pytest.mark.parametrize("cash", ["", "cash = 0..1%"])
@pytest.mark.parametrize(
    ("solver", "goal", "invested"),
    [
        ("auto", "maximize return - 3 * variance", 0.0),
        ("auto", "maximize return; subject to { volatility <= 20% }", 0.2),
        ("scip", "maximize return - 3 * variance; subject to { positions <= 3 }", 0.2),
        ("highs", "maximize return; subject to { weight <= 50% }", 0.0),
    ],
)
def test_it_matches_divisible_shares_and_never_overspends(value, cash, solver, goal, invested):
    holdings = [int(invested * value / price) for price in PRICES]
    account = f"value = {value}; price = {PRICES}; holdings = {holdings}; linear_cost = 5bp; {cash}"
    divisible = solved(f"{MARKET}account {{ {account} }}\n{goal}")
    result = compiled(f"{MARKET}account {{ lot = 1; {account} }}\n{goal}").solve(solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(divisible.objective, rel=2e-4)
    most = value / 100 + 1e-9 * value if cash else max(PRICES)
    assert -0.005 < money_left(result, value, holdings) < most + 0.005


def test_caps_that_whole_lots_cannot_fill_bring_in_another_asset():
    """Half of the account buys 714,285 shares and leaves 50, so two halves leave more than one share costs."""
    account = "value = 1e8; lot = 1; price = [70, 70, 70, 70]; min_position = 10%"
    result = solved(f"{MARKET}account {{ {account} }}\nmaximize return\nsubject to {{ weight <= 50% }}")
    assert sorted(result.weights[NAMES]) == pytest.approx([0, 0.1, 0.4, 0.5], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_spending_reaches_a_narrow_range_whenever_two_assets_can(seed):
    rng = np.random.default_rng(seed)
    outlay, least, room = rng.uniform(1, 9, 2), rng.uniform(-5, 5), np.full(2, 30.0)
    change = spend(outlay, np.zeros(2), (-room, room), least, least + 0.05)
    possible = any(least <= outlay @ k <= least + 0.05 for k in itertools.product(range(-30, 31), repeat=2))
    assert (abs(change) <= room).all() and (change % 1 == 0).all()
    assert (least <= outlay @ change <= least + 0.05) == possible
