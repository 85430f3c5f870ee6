import re
from pathlib import Path

import pytest
from rich.cells import cell_len

import rpdsl
from rpdsl.reporting.terminal.result import result_text

EXAMPLES = Path(__file__).parents[2] / "examples"


def solved(text, **options):
    return rpdsl.compile(rpdsl.parse(text)).solve(**options).to_dict()


@pytest.fixture(scope="module")
def rebalance():
    return rpdsl.solve(EXAMPLES / "rebalance.rpf").to_dict()


def test_the_rebalance_fits_a_screen_with_every_order(rebalance):
    lines = result_text(rebalance).split("\n")
    assert len(lines) <= 45 and max(map(cell_len, lines)) <= 80
    printed = [line.split()[:3] for line in lines if line.startswith(("Buy", "Sell"))]
    orders = rebalance["orders"]
    assert printed == [
        ["Buy" if o["shares"] > 0 else "Sell", o["asset"], str(abs(o["shares"]))] for o in orders
    ]
    pair = rebalance["metrics"]["return"]
    shown = re.search(r"return +([\d.]+)% +([\d.]+)%", result_text(rebalance)).groups()
    assert [float(text) / 100 for text in shown] == pytest.approx([pair["nominal"], pair["worst"]], abs=1e-4)


def test_colour_changes_nothing_but_colour(rebalance):
    coloured = result_text(rebalance, colour=True)
    assert re.sub(r"\x1b\[[\d;]*m", "", coloured) == result_text(rebalance) != coloured


def test_a_market_in_percent_is_not_multiplied_again():
    text = str(rpdsl.solve(EXAMPLES / "swain_ojha.rpf"))
    assert re.search(r"return +4\.056 +4\n", text) and "73.79%" in text and "400" not in text


def test_long_lists_are_cut_openly():
    names = ", ".join(f'"A{number}"' for number in range(50))
    record = solved(f"market {{ assets = [{names}] }}; account {{ value = 1e6 }}; maximize gini_simpson")
    text, whole = result_text(record), result_text(record, uncut=True)
    assert text.count("Buy") == 30 and "20 more orders" in text and re.search(r"35 more +70.00%", text)
    assert whole.count("Buy") == 50 and "more" not in whole


def test_a_long_constraint_is_shortened_to_fit():
    line = 'weight["A"]' + " + 0" * 20 + " <= 22%"
    text = result_text(
        solved(f"market {{ mean = {{A: 5%, B: 1%}} }}; maximize return; subject to {{ {line} }}")
    )
    assert max(map(cell_len, text.split("\n"))) == 80 and re.search("… +22.00% +<= 22.00% +0.04", text)


def test_names_are_neither_markup_nor_codes():
    record = solved(
        'market { mean = {"[red]:smile:": 1%, "\x1b[2J": 2%, "日本": 3%} }; maximize gini_simpson'
    )
    for colour in (False, True):
        text = result_text(record, colour=colour)
        assert "[red]:smile:" in text and "\\x1b[2J" in text and "\x1b[2J" not in text
    starts = {
        cell_len(line.partition("33.33%")[0]) for line in result_text(record).split("\n") if "33.33%" in line
    }
    assert len(starts) == 1


def test_regret_slopes_and_radii_are_shown():
    scenarios = "scenario up { mean = {A: 9%, B: 1%} }; scenario down { mean = {A: 1%, B: 9%} }"
    text = result_text(solved(f"market {{ mean = {{A: 5%, B: 5%}} }}; {scenarios}; minimize regret(return)"))
    assert re.search(r"up +0.09 +0.05 +0.04 +A 100%", text)
    record = solved(
        "market { mean = {A: 5%, B: 1%} }; uncertain mean in box(1%); maximize return", sensitivity=True
    )
    assert re.search(r"mean box +A +0.01 +-1 ", result_text(record))
    line = "uncertain mean in box([" + "0.125, " * 30 + "0])"
    assert f"\n{line}\n" in result_text(record | {"radii": {"spec": [line]}})


def test_a_result_with_no_portfolio_says_why():
    result = rpdsl.solve(EXAMPLES / "swain_ojha.rpf", {"target": 9})
    assert str(result).startswith("Infeasible") and "4.54" in str(result)
