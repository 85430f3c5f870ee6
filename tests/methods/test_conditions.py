"""`count`, threshold sums and `or`, beside enumeration of the convex cases that they stand for."""

from itertools import combinations

import numpy as np
import pytest
from markets import THREE, compiled, market_block, random_moments, solved

import rpdsl

NAMES = list("ABCDEF")
MARKET = market_block(*random_moments(3, 6)[:2], NAMES) + "maximize return - 2 * variance\n"
GROUPS = "let group = [1, 1, 2, 2, 3, 4]\n"


def best_of(cases):
    results = (compiled(f"{MARKET}subject to {{ {case} }}").solve() for case in cases)
    return max(result.objective for result in results if result.solved)


def test_a_threshold_sum_is_the_best_choice_of_large_entries():
    choices = (chosen for size in range(3) for chosen in combinations(range(6), size))
    masks = (np.isin(range(6), chosen) * 1 for chosen in choices)
    best = best_of(f"weight <= {(0.15 + 0.15 * m).tolist()}; dot({m.tolist()}, weight) <= 50%" for m in masks)
    result = solved(MARKET + "subject to { weight <= 30%; sum(weight[weight > 15%]) <= 50% }")
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert (result.weights == 0.15).any()
    assert result.weights[result.weights > 0.15].sum() <= 0.5 + 1e-7


@pytest.mark.parametrize(
    "account", ["", "value = 1e9; price = 7.3; lot = 1; linear_cost = 10bp; fixed_cost = 50"]
)
def test_sums_by_group_are_delivered_no_higher_than_their_threshold(account):
    rule = "let x = sum(weight, by: group)\n"
    rule += 'subject to { sum(x[x > 21%]) <= 45%; weight <= 30%; weight["C", "D"] >= 7% }'
    problem = compiled(f"{MARKET}{GROUPS}account {{ {account} }}\n{rule}")
    result = problem.solve()
    sums = result.weights.groupby([1, 1, 2, 2, 3, 4]).sum()
    assert result.status == "optimal"
    assert sums.sub(0.21).abs().min() < 1e-5
    assert sums[sums > 0.21 + 1e-15].sum() <= 0.45 + 1e-7
    assert problem.verify(result.weights).holds
    assert problem.verify(result.weights.round(6)).holds


def test_or_holds_entry_by_entry():
    text = MARKET + "subject to { weight <= 40% }\n"
    either = solved(text + "subject to { weight == 0 or 30% <= weight <= 40% }")
    assert either.objective == pytest.approx(
        solved(text + "account { min_position = 30% }").objective, rel=1e-4
    )
    assert either.objective < solved(text).objective - 1e-4


@pytest.mark.parametrize(
    ("account", "count", "measure"),
    [
        ("min_position = 5%", "count(weight != 0) == 5", "positions == 5"),
        ("short_limit = 20%; min_position = 5%", "count(weight != 0) <= 3", "positions <= 3"),
        ("current = 1 / 6; min_trade = 1%", "count(trade > 0) + count(trade < 0) <= 2", "trades <= 2"),
        ("short_limit = 20%", "sum(weight[weight < 0]) >= -10%", "leverage <= 1.2"),
    ],
)
def test_what_the_account_already_says_adds_no_binaries(account, count, measure):
    ours, theirs = (
        compiled(f"{MARKET}account {{ {account} }}\nsubject to {{ {x} }}") for x in (count, measure)
    )
    assert ours.solve().objective == pytest.approx(theirs.solve().objective, rel=2e-4)
    assert len({int(each._plan.formulation.program.integer.sum()) for each in (ours, theirs)}) == 1


@pytest.mark.parametrize(
    ("quantity", "value"),
    [
        ("count(weight > 25%)", 1),
        ("count(weight >= 25%)", 3),
        ("count(weight == 25%)", 2),
        ("count(not weight > 25%)", 2),
        ("count(abs(weight - 30%) > 5%)", 1),
        ("count(weight > 10% and market.mean > 6%)", 2),
        ("sum(weight[weight > 25%])", 0.5),
        ("sum(market.mean[weight < 30%])", 0.13),
        ("count(market.mean > 6%) * cash + count(cash >= 0)", 1),
    ],
)
def test_values_at_a_threshold(quantity, value):
    check = compiled(f"{THREE}maximize return\nsubject to {{ x: {quantity} <= 9 }}").verify(
        {"A": 0.25, "B": 0.25, "C": 0.5}
    )
    assert check.lines.loc["x", "value"] == pytest.approx(value)


def test_a_count_by_group_is_shown_as_a_number_and_named_in_a_conflict():
    text = MARKET + GROUPS + "subject to { names: count(weight != 0, by: group) <= 1 }\n"
    assert "<= 1 " in str(solved(text))
    result = compiled(text + "subject to { cap: weight <= 20% }").solve()
    assert result.conflict == ["names", "cap"]
    assert {"name": "names", "limit": 1, "needed": 2} in result.to_dict()["easing"]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("count(weight) <= 2", "needs a comparison"),
        ("count(weight != 0) >= 2", "too small to matter"),
        ("count(weight == 0) <= 1", "too small to matter"),
        ("volatility <= 10% or cash == 0", "`volatility` is not"),
        ('weight["A"] < 5% or weight["B"] <= 5%', "cannot use `<`"),
        ("weight[weight > 0] >= 2%", "can only be summed"),
        ("max(weight[weight > 0]) <= 1", "only `sum` takes"),
        ("sum(weight * (weight > 5%)) <= 1", "not on a comparison of the portfolio"),
        ('weight["A", "B"] == 0 or weight["B", "C"] == 0', "one side has entries"),
        ("weight or cash == 0", "works on comparisons"),
    ],
)
def test_refusals(constraint, message):
    with pytest.raises(rpdsl.SpecError, match=message):
        compiled(f"{THREE}maximize return\nsubject to {{ {constraint} }}")


def test_a_big_m_needs_a_limit():
    text = (
        THREE + "account { short_limit = inf }\nminimize variance\nsubject to { count(weight > 40%) <= 0 }\n"
    )
    with pytest.raises(rpdsl.SpecError, match="need a limit on every weight"):
        compiled(text)
    assert solved(text + "subject to { leverage <= 2 }").weights.max() == 0.4
