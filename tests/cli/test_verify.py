"""`verify` on every form that a portfolio comes in."""

import json
import re
from pathlib import Path

import pytest

MARKET = """
market { mean = {"=A": 5%, "0005": 8%, C: 12%}; covariance = diag([0.01, 0.04, 0.09]) }
minimize variance
subject to { earn: return >= 7%; cap: weight <= 60% }
"""
PRICES = "price = [20, 50, 100]"
HELD = (
    f"account {{ {PRICES}; value = 10_000; holdings = {{C: 95.5}}; lot = 1; fixed_cost = 3; cash = 0..5% }}"
)
EXPORT = """Positions as of 01/31/2024

Symbol,Description,Quantity,Price,Market Value
0005,SOME BANK,100,$50.00,"$5,000.00"
C,SOME MAKER,48,$100.00,"$4,800.00"
Cash,,,,$200.00
"""


@pytest.fixture
def verify(command):
    def call(account, table, *more):
        Path("plan.rpf").write_text(MARKET + account)
        Path("given.csv").write_text(table)
        return command("verify", "plan.rpf", "--portfolio", "given.csv", *more)

    return call


@pytest.mark.parametrize("name", ["orders.csv", "orders.xlsx"])
@pytest.mark.parametrize(
    "account",
    [
        HELD,
        HELD.replace("lot = 1;", ""),
        "account { current = {C: 1}; linear_cost = 1% }",
        f"account {{ {PRICES}; value = 10_000; holdings = [250, 60, 20]; fixed_cost = 9_000 }}",
    ],
    ids=["lots", "fractions", "weights", "no orders"],
)
def test_the_orders_file_gives_back_the_solved_portfolio(command, account, name):
    Path("plan.rpf").write_text(MARKET + account)
    solved = json.loads(command("solve", "plan.rpf", "--orders", name, "--json").out)
    assert bool(solved["orders"]) == ("9_000" not in account)
    done = command("verify", "plan.rpf", "--portfolio", name, "--json")
    assert done.code == 0, done.err
    checked = json.loads(done.out)
    assert checked["weights"] == pytest.approx(solved["weights"], abs=1e-12)
    assert checked["cost"] == pytest.approx(solved["cost"])


def test_edited_shares_count_and_a_sale_must_be_negative(verify):
    orders = "asset,shares,value,cost,price,trade,side\nC,-50,-1,3,100,-0.1,sell\n0005,{},1,3,50,0.1,buy\n"
    assert verify(HELD, orders.format(108)).code == 0  # 450 + 5,000 - 5,400 - 6 is left
    assert json.loads(verify(HELD, orders.format(109), "--json").out)["broken"] == ["cash"]
    assert "sign says the opposite" in verify(HELD, orders.format(108).replace("-50", "50")).err


@pytest.mark.parametrize(
    ("table", "value", "total"),
    [
        ("asset,shares\n0005,100\nC,48\n", "", 9_800),
        ("asset,shares\n0005,100\nC,48\n", "value = 10_100", 10_100),
        (EXPORT, "", 10_000),
        (EXPORT, "value = 10_050", 10_050),
    ],
)
def test_shares_are_weighed_in_the_specs_value_or_else_their_own(verify, table, value, total):
    done = verify(f"account {{ {PRICES}; cash = 0..5%; {value} }}", table, "--json")
    assert done.code == 0, done.err
    assert json.loads(done.out)["weights"] == pytest.approx(
        {"=A": 0, "0005": 5000 / total, "C": 4800 / total}
    )


def test_an_export_brings_prices_and_its_other_size_is_pointed_out(verify):
    assert verify("account { cash = 2% }", EXPORT).code == 0
    done = verify("account { value = 50_000 }", EXPORT)
    assert done.code == 3 and "worth 10,000.00" in done.err
    other = EXPORT + "ZZZ,UNKNOWN,1,$5.00,$5.00\n"
    assert "ZZZ" in verify("", other).err
    assert verify("account { cash = 2% }", other, "--ignore", "ZZZ").code == 0


def test_weights_rounded_for_display_hold_with_a_note(verify):
    thirds = "asset,weight\n=A,33.3%\n0005,33.3%\nC,{}\n"
    done = verify("", thirds.format("33.3%"))
    assert done.code == 0 and "add up to 99.9%" in done.out
    assert verify("", thirds.format("33.2%")).code == 3  # three roundings lose at most 0.15%
    assert "rounded" not in verify("", thirds.format("33.4%")).out


def test_percentages_are_printed_and_a_small_miss_is_not_zero(verify):
    done = verify("", "asset,weight\n0005,0.600001\nC,0.399999\n")
    assert re.search(r"earn +holds +9\.60% +>= 7\.00% +2\.60%", done.out)
    assert re.search(r"cap \[0005\] +BREAKS +60\.00% +<= 60\.00% +-0\.0001%", done.out)


def test_the_report_marks_what_breaks_and_never_replaces_the_portfolio(verify):
    assert verify("", "asset,weight\nC,1\n", "--report", "check.html").code == 3
    assert re.search(r'class="marked"><td[^>]*>cap \[C\]', Path("check.html").read_text(encoding="utf-8"))
    assert "overwrite" in verify("", "asset,weight\nC,1\n", "--report", "given.csv").err
