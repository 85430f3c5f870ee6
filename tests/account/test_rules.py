"""New account rules work from one class and one entry: that of docs/contributing.md, and one for each other hook."""

import re
import sys
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import test_grid as grid
from markets import THREE, compiled, solved

import rpdsl
from rpdsl import vocabulary
from rpdsl.account.rule import Rule, SizeRule
from rpdsl.cones.atoms import absolute, sum_of_squares
from rpdsl.semantics import names
from rpdsl.vocabulary import Builtin
from rpdsl.vocabulary.rules import rule, setting

GUIDE = Path(__file__).parents[2] / "docs" / "contributing.md"
MEAN, VARIANCES = np.array([0.05, 0.08, 0.12]), np.array([0.01, 0.04, 0.09])
START = "current = [50%, 30%, 20%]"


def install(monkeypatch, entries, contents):
    module = ModuleType("rpdsl." + entries[0].rule.split(":")[0])
    vars(module).update(contents)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for holder in (vocabulary, names):
        monkeypatch.setattr(holder, "BUILTINS", (*holder.BUILTINS, *entries))


@pytest.fixture
def max_trade(monkeypatch):
    section = GUIDE.read_text(encoding="utf-8").split("## Add an account rule\n")[1]
    exec("".join(re.findall(r"```python\n(.*?)```", section, re.S)[:2]), scope := {})
    install(monkeypatch, scope["entries"], scope)


OTHER_RULES = [
    "",
    "short_limit = 30%",
    "linear_cost = 50bp",
    "fixed_cost = 20",
    "lot = 10",
    "min_position = 5%",
]
CELLS = (
    product(grid.SETS, grid.MEASURES, OTHER_RULES)
    if grid.FULL
    else zip(cycle(grid.SETS), grid.MEASURES, cycle(OTHER_RULES))
)


@pytest.mark.parametrize(("uncertain", "measure", "other"), list(CELLS))
def test_the_guides_rule_in_the_grid(max_trade, monkeypatch, uncertain, measure, other):
    account = f"account {{ {grid.HELD}; max_trade = 12%\n{other} }}"
    monkeypatch.setitem(grid.ACCOUNTS, account, account)
    grid.test_cell(uncertain, measure, account)


def test_the_guides_rule_binds(max_trade):
    result = solved(f"{THREE}account {{ {START}; max_trade = 10% }}\nmaximize return")
    assert result.weights.tolist() == pytest.approx([0.4, 0.3, 0.3])


def test_the_guides_rule_in_verify(max_trade):
    problem = compiled(f"{THREE}account {{ {START}; max_trade = 10% }}\nmaximize return")
    assert problem.verify({"A": 0.4, "B": 0.3, "C": 0.3}).holds
    record = problem.verify({"A": 0.3, "B": 0.35, "C": 0.35}).to_dict()
    assert record["broken"] == ["max_trade"]
    assert record["account"][-1]["fault"] == "traded in too large an amount: A, C"


@pytest.mark.parametrize(
    ("size", "fix"), [("10%", "write `max_trade = 25%`"), ("[20%, 20%, 10%]", "add 15% to every `max_trade`")]
)
def test_the_guides_rule_in_a_conflict(max_trade, size, fix):
    text = f"{THREE}account {{ {START}; max_trade = {size} }}\nmaximize return\n"
    result = compiled(text + 'subject to { more: weight["C"] >= 45% }').solve()
    assert result.conflict == ["more", "max_trade"]
    assert "`max_trade` would have to allow a trade of 25% under `more`" in result.messages[-2]
    with pytest.raises(rpdsl.Error) as caught:
        _ = result.weights
    assert caught.value.diagnostics[-2].fix == fix


class Impact(SizeRule):
    """Each trade pays size·trade²."""

    name, is_cost = "quadratic_impact", True

    def cost_form(self, builder, decision):
        return sum_of_squares(builder, decision.trade * np.sqrt(self.size))

    def fees(self, account, trades):
        return self.size * trades**2

    def marginal_fees(self, account, trades):
        return 2 * self.size * trades


class Custody(SizeRule):
    """Each position pays size·|weight| for a holding period."""

    name = "custody"

    def holding_cost_form(self, builder, decision, risk_free):
        return absolute(builder, decision.weight).dot(self.size)

    def holding_cost(self, portfolio, risk_free):
        return float(self.size @ np.abs(portfolio.weights))


@dataclass(frozen=True, eq=False)
class Inherited(Rule):
    """Holdings of which the first may not be sold, with a duty of a tenth on the sales of the others."""

    name = "inherited"

    @classmethod
    def holdings(cls, settings):
        return settings.setting(cls.name)

    @classmethod
    def read(cls, settings, account):
        return cls() if cls.name in account.places else None

    def weight_limits(self, account):
        return np.array([account.current[0], 0, 0]), np.inf

    def request(self, needs):
        needs.trade_parts |= "duty" in needs.measures

    def measure_form(self, measure, builder, decision):
        return decision.trades.sell.sum() / 10

    def measure(self, measure, portfolio):
        return float(np.maximum(-portfolio.trades, 0).sum() / 10)

    def order_fields(self, portfolio, asset):
        return {"duty": max(-float(portfolio.trades[asset]), 0) / 10 * portfolio.account.value}


@pytest.fixture
def others(monkeypatch):
    entries = (
        *rule("others:Impact", setting("quadratic_impact", "radii", "")),
        *rule("others:Custody", setting("custody", "radii", "")),
        *rule("others:Inherited", setting("inherited", "weights", ""), Builtin("duty", "measure", "")),
    )
    install(monkeypatch, entries, {kind.__name__: kind for kind in (Impact, Custody, Inherited)})


def test_a_cost_joins_the_fees_in_the_budget_and_the_orders(others):
    """Against a search over the trades in A and C, with the trade in B that the budget then leaves."""
    account = (
        f"account {{ value = 1000; {START}; quadratic_impact = [10%, 0, 10%]; linear_cost = [0, 0, 50bp] }}"
    )
    result = solved(f"{THREE}{account}\nmaximize return")
    a, c = np.meshgrid(*[np.linspace(-0.2, 0.2, 801)] * 2)
    cost = 0.1 * (a**2 + c**2) + 0.005 * abs(c)
    returns = 0.05 * (0.5 + a) + 0.08 * (0.3 - a - c - cost) + 0.12 * (0.2 + c) - cost
    assert result.objective == pytest.approx(returns.max(), abs=1e-7)
    record = result.to_dict()
    assert result.weights.sum() + record["cost"] == pytest.approx(1, abs=1e-12)
    (sale,) = [order for order in record["orders"] if order["asset"] == "A"]
    assert sale["cost"] == pytest.approx(100 * sale["trade"] ** 2)


def test_a_holding_cost_lowers_the_return_and_stays_out_of_the_budget(others):
    result = solved(f"{THREE}account {{ custody = [0, 1%, 6%] }}\nmaximize return")
    assert (result.objective, result.weights.tolist()) == (pytest.approx(0.07), [0, 1, 0])
    ratio = solved(f"{THREE}account {{ custody = [0, 1%, 6%] }}\nmaximize sharpe").objective
    assert ratio == pytest.approx(np.sqrt(((MEAN - [0, 0.01, 0.06]) ** 2 / VARIANCES).sum()), rel=1e-6)


def test_the_backtest_pays_both_kinds_of_cost(others):
    """At flat prices, 1 = w + 0.1·w² buys w of A, which then pays 2% of itself over the two rows of a period."""
    flat = pd.DataFrame(10.0, pd.date_range("2020-01-03", periods=5, freq="7D"), ["A", "B"])
    text = """market { prices = input("p"); horizon = 2; mean = [50%, 0]; covariance = diag([0.01, 0.01]) }
    account { quadratic_impact = 10%; custody = 2% }
    maximize return"""
    summary = rpdsl.backtest(rpdsl.parse(text), 2, 2, inputs={"p": flat})
    bought = (np.sqrt(1.4) - 1) / 0.2
    assert summary["growth"].iloc[0] == pytest.approx(0.98 * bought - 1, abs=1e-6)


INHERITED = f"{THREE}account {{ price = 10; inherited = [50, 30, 20] }}\n"


def test_a_rule_sets_the_holdings_forbids_trades_feeds_a_measure_and_adds_to_the_orders(others):
    result = solved(INHERITED + "maximize return\nsubject to { duty <= 2% }")
    assert result.weights.tolist() == pytest.approx([0.5, 0.1, 0.4])
    orders = result.to_dict()["orders"]
    assert {order["asset"]: order["duty"] for order in orders} == pytest.approx({"B": 20, "C": 0})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THREE + "minimize duty", "`duty` needs `inherited` in the account block"),
        (
            INHERITED.replace("price", f"{START}; price") + "minimize duty",
            "`inherited` and `current` are both set",
        ),
    ],
)
def test_a_rule_that_is_missing_or_contradicted_is_an_error(others, text, message):
    with pytest.raises(rpdsl.SpecError, match=message):
        compiled(text)
