"""A constraint is shown as its limit was written, and an order by what it does to the position."""

import re

import pytest
from markets import THREE, compiled, solved

from rpdsl.reporting.figures import Figures


@pytest.mark.parametrize(
    ("constraint", "shown"),
    [
        ('weight["B"] + weight["C"] <= 30%', "30.00%"),
        ('weight["C"] <= cap', "30.00%"),
        ('3000bp >= weight["C"]', "30.00%"),
        ('weight["C"] <= 0.3', "0.3"),
        ("dot(loadings, weight) <= 0.3", "0.3"),
        ("dot(loadings, weight) <= 0.6 / 2", "0.3"),
        ("weight * [0, 1, 2] <= 0.3", "0.3"),
        ("weight <= 2 / 5", "40.00%"),
        ("variance <= 20% ^ 2", "0.04"),
    ],
)
def test_a_limit_is_shown_as_it_was_written(constraint, shown):
    text = "param cap = 30%\nlet loadings = [0, 1, 2]\nmaximize return\n"
    result = solved(THREE + text + f"subject to {{ rule: {constraint} }}")
    assert re.search(rf"rule +{shown} +<= {shown}\s", str(result))


def test_a_result_stored_without_the_notation_still_shows_weights_as_percentages():
    record = solved(THREE + "maximize return\nsubject to { cap: weight <= 40% }").to_dict()
    [constraint] = record["constraints"]
    del constraint["percent"]
    assert Figures(record).of_constraint(constraint, "limit") == "40.00%"


def test_the_fix_for_an_exposure_is_a_plain_number():
    result = compiled(THREE + "maximize return\nsubject to { dot([0.5, 1, 2], weight) <= 0.3 }").solve()
    assert "from 0.3 to 0.5" in " ".join(result.messages)


@pytest.mark.parametrize(
    ("before", "after", "action"),
    [
        (0.2, 0, "Sell"),
        (0, -0.2, "Sell short"),
        (-0.1, -0.2, "Sell short"),
        (0.1, -0.2, "Sell and short"),
        (-0.2, 0, "Cover"),
        (-0.2, 0.1, "Cover and buy"),
        (0, 0.1, "Buy"),
    ],
)
def test_an_order_says_what_it_does_to_a_short_position(before, after, action):
    holdings = f"{{A: {100 * before}, C: {100 * (1 - before)}}}"
    account = f"account {{ value = 100; price = 1; holdings = {holdings}; short_limit = 50% }}\n"
    result = solved(THREE + account + f'minimize variance\nsubject to {{ weight["A"] == {after} }}')
    assert re.search(rf"^{action} +A ", str(result), re.MULTILINE)
    assert f">{action}<" in result._repr_html_()
