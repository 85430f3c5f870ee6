import numpy as np
import pandas as pd
import pytest
from study_specs import prices, write_plan

import rpdsl
from rpdsl.methods.run import Run

DAYS = pd.date_range("2021-01-01", periods=7, freq="7D")
SMALL = pd.DataFrame({"A": [8, 9, 10, 11, 12, 9, 9.9], "B": [21, 20, 20, 19, 15, 25, 30]}, DAYS, dtype=float)


def walk(text, window, every, **inputs):
    summary = rpdsl.backtest(rpdsl.parse(text), window, every, inputs=inputs)
    details = {name: pd.DataFrame(summary.attrs[name]) for name in ("wealth", "rebalances", "orders")}
    return summary.set_index("strategy"), details


def of(frame, strategy="spec"):
    return frame[frame["strategy"] == strategy]


def test_the_ledger_of_a_case_worked_by_hand():
    summary, details = walk(
        """
        market { prices = input("p") }
        account { value = 1000; lot = 10; fixed_cost = 2; linear_cost = 1%; cash = 0..1 }
        maximize return
        """,
        window=2,
        every=2,
        p=SMALL,
    )
    # Week 2: A has risen. 100 shares at 10 would cost 1012, so 90 are bought for 900 + 2 + 9, leaving 89.
    # Weeks 3 and 4: 89 + 90·11 = 1079 and 89 + 90·12 = 1169. A still leads, and 89 buys no lot of it.
    # Weeks 5 and 6: 89 + 90·9 = 899 and 89 + 90·9.9 = 980.
    wealth = np.array([1000, 1079, 1169, 899, 980])
    assert details["wealth"]["spec"].to_numpy() == pytest.approx(wealth)
    assert details["wealth"]["date"].tolist() == list(DAYS[2:].strftime("%Y-%m-%d"))
    assert of(details["orders"])[["date", "asset", "shares"]].to_numpy().tolist() == [["2021-01-15", "A", 90]]
    returns = wealth[1:] / wealth[:-1] - 1
    expected = {
        "growth": -0.02,
        "annual_return": 0.98**13 - 1,
        "volatility": returns.std(ddof=1) * 52**0.5,
        "sharpe": returns.mean() / returns.std(ddof=1) * 52**0.5,
        "max_drawdown": 270 / 1169,
        "turnover": 0.45,
        "costs": 0.011,
        "diversification_count": 1,
        "return_broken": 1,  # 16.9% against 2·0.9·11.8% − 1.1% = 20.2%; then a loss
        "rebalances": 2,
        "failed": 0,
    }
    assert summary.loc["spec", list(expected)].to_dict() == pytest.approx(expected)
    # Equal weights, week 2: 50 A and 20 B cost 900 + 4 + 9, leaving 87; a third lot of B is out of reach.
    # Week 4: 87 + 600 + 300 = 987. Selling 10 A brings 120 − 3.2 and buying 10 B takes 150 + 3.5, leaving 50.3.
    assert details["wealth"]["equal weights"].to_numpy() == pytest.approx([1000, 1017, 987, 1160.3, 1346.3])


def test_the_promise_is_restated_for_the_rows_held():
    text = """
        market {{ prices = input("p"); horizon = {}; risk_free = {} }}
        account {{ linear_cost = 1% }}
        uncertain mean in box(market.stderr)
        maximize return; subject to {{ weight["A"] == 50%; weight["B"] == 0; value_at_risk(10%) <= 9 }}
        account {{ cash = 0..1 }}
    """
    seen = SMALL["A"].pct_change()[1:4]
    worst = 0.5 * 3 * (seen.mean() - seen.sem()) - 0.005
    for horizon in (1, 3, 52):
        entry = of(walk(text.format(horizon, 0), 3, 10, p=SMALL)[1]["rebalances"]).iloc[0]
        assert entry["promised_return"] == pytest.approx(worst)
        assert entry["promised_loss"] == pytest.approx(1.2815516 * 0.5 * seen.std() * 3**0.5 - worst)
    wealth = walk(text.format(3, "6%"), 3, 10, p=SMALL)[1]["wealth"]["spec"]
    assert wealth.iloc[-1] == pytest.approx(0.5 * 9.9 / 11 + 0.495 * 1.06)


LOOKS = {
    "lots": """market { prices = input("p"); covariance = ledoit_wolf(); horizon = 13 }
        account { value = 20_000; lot = 10; fixed_cost = 1; holdings = input("held").shares }
        uncertain mean in ellipsoid(confidence: 20%)""",
    "factors": """let f = to_returns(input("f"))
        market { returns = to_returns(tail(input("p"), 40)); factors = f }
        uncertain mean in box(market.stderr / 2)""",
    "scenarios": """market { prices = input("p") }
        scenario all { returns = to_returns(input("p")) }
        scenario late { prices = tail(input("p"), 8) }""",
    "other columns": """market { prices = input("p") }
        uncertain mean in box(max(input("f").S0) / 500 * market.stderr)""",
}


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("look", LOOKS)
def test_changing_later_prices_changes_no_earlier_order(look, dated):
    def orders(change):
        tables = {"p": prices(), "f": prices(assets=2, seed=5)}
        for name, table in tables.items():
            table.iloc[41:] *= change ** np.random.default_rng(1).normal(1, 1, table.iloc[41:].shape)
            tables[name] = table if dated else table.set_axis([f"T{row}" for row in range(61)])
        held = pd.DataFrame({"shares": [35.0]}, ["S1"])
        summary, details = walk(LOOKS[look] + "\nmaximize return - 9 * variance", 20, 10, held=held, **tables)
        assert summary["failed"].sum() == 0 and (summary["rebalances"] == 4).all()
        early = details["orders"]["date"].isin(details["wealth"]["date"][:21])
        return [details["orders"][rows].reset_index(drop=True) for rows in (early, ~early)]

    (early, late), (same, changed) = orders(1.0), orders(1.15)
    assert early["date"].nunique() == 3
    pd.testing.assert_frame_equal(early, same, check_exact=True)
    assert not late.equals(changed)


def test_a_rebalance_equals_a_solve_on_the_window_with_the_drifted_account():
    text = """
        param held = 0
        market { prices = input("p") }
        account { current = held; linear_cost = 5bp }
        uncertain mean in ellipsoid(confidence: 10%)
        maximize return - 5 * variance
    """
    frame, spec = prices(), rpdsl.parse(text)
    first = rpdsl.solve(spec, inputs={"p": frame[:31]}).weights
    grown = first * frame.iloc[45] / frame.iloc[30]
    second = rpdsl.solve(spec, {"held": grown / grown.sum()}, {"p": frame[15:46]}).weights
    summary, details = walk(text, 30, 15, p=frame)
    assert summary.index.tolist() == ["spec", "spec (nominal)", "equal weights"]
    final = grown.sum() * (second * frame.iloc[60] / frame.iloc[45]).sum()
    assert details["wealth"]["spec"].iloc[-1] == pytest.approx(final, rel=1e-7)


def test_a_failed_rebalance_keeps_the_holdings_and_says_so():
    text = 'market { prices = input("p") }\nmaximize return\nsubject to { floor: return >= 11% }'
    summary = rpdsl.backtest(rpdsl.parse(text), 2, 2, inputs={"p": SMALL})
    assert summary.attrs["wealth"]["spec"] == pytest.approx([1, 1.1, 1.2, 0.9, 0.99])
    assert [entry["status"] for entry in summary.attrs["rebalances"][:2]] == ["optimal", "infeasible"]
    assert summary["failed"].tolist() == [1, 0]
    assert (
        "1 of 2 rebalances failed and kept the holdings, first on 2021-01-29" in summary.attrs["warnings"][-1]
    )


def test_orders_use_traded_closes_and_wealth_adjusted_ones(tmp_path):
    traded = SMALL["A"] * np.where(np.arange(7) < 3, 2, 1)  # a split in week 3
    for name, close in {"A": traded, "B": SMALL["B"]}.items():
        bars = pd.DataFrame(
            {"Open": close, "High": close, "Low": close, "Close": close, "Adj Close": SMALL[name]}
        )
        bars.rename_axis("Date").to_csv(tmp_path / f"{name}.csv")
    text = 'market { prices = read("*.csv") }\naccount { value = 1000; lot = 10 }\nmaximize return'
    summary = rpdsl.backtest(rpdsl.parse(text, folder=tmp_path), 2, 2)
    assert of(pd.DataFrame(summary.attrs["orders"]))[["shares", "price"]].to_numpy().tolist() == [[50, 20]]
    assert summary.attrs["wealth"]["spec"] == pytest.approx([1000, 1100, 1200, 900, 990])


def test_with_returns_alone_a_given_price_drifts():
    account = "account {{ value = 1000; lot = 1; {} }}\nmaximize return - 30 * variance"
    priced = walk('market { prices = input("p") }\n' + account.format(""), 2, 1, p=SMALL)[1]
    text = 'market { returns = input("r") }\n' + account.format("price = {A: 10, B: 20}")
    bare = walk(text, 2, 1, r=SMALL.pct_change()[1:])[1]
    pd.testing.assert_frame_equal(priced["orders"], bare["orders"])


def test_assets_join_and_leave_the_market():
    frame = prices(31, 3)
    frame.iloc[:5, 0] = frame.iloc[16:, 1] = np.nan
    _, details = walk(
        'market { prices = input("p"); missing = "drop_assets" }\nminimize variance', 10, 10, p=frame
    )
    equal = of(details["orders"], "equal weights")
    assert set(equal["asset"][:2]) == {"S1", "S2"} and equal["asset"].iloc[2] == "S1"
    middle = (frame.iloc[15, 1] / frame.iloc[10, 1] + frame.iloc[20, 2] / frame.iloc[10, 2]) / 2
    final = middle * (frame.iloc[30] / frame.iloc[20]).mean()
    assert details["wealth"]["equal weights"].iloc[-1] == pytest.approx(final)


def test_a_ruined_account_stops_trading():
    summary, details = walk(
        'market { prices = input("p") }\naccount { short_limit = 3 }\nmaximize return', 2, 1, p=SMALL
    )
    assert summary.loc["spec", ["growth", "max_drawdown"]].tolist() == [-1, 1]
    assert of(details["rebalances"])["status"].iloc[-1] == "ruined"


def test_several_specs_take_their_own_params(tmp_path):
    plan, plain = write_plan(tmp_path), tmp_path / "plain.rpf"
    plain.write_text('market { returns = to_returns(read("prices.csv")) }\nminimize variance')
    summary = rpdsl.backtest([plan, plain, plain], 40, 20, {"cap": 0.3})
    assert summary["strategy"].tolist() == ["plan", "plan (nominal)", "plain", "plain 2", "equal weights"]
    assert of(pd.DataFrame(summary.attrs["orders"]), "plan")["trade"].max() == pytest.approx(0.3)
    with pytest.raises(rpdsl.SpecError, match="no param `cup`"):
        rpdsl.backtest([plan, plain], 40, 20, {"cup": 0.3})
    plain.write_text('market { prices = head(read("prices.csv"), 50) }\nminimize variance')
    with pytest.raises(rpdsl.DataError, match="different rows"):
        rpdsl.backtest([plan, plain], 40, 20)


@pytest.mark.parametrize(
    ("market", "window", "every", "words"),
    [
        ('prices = input("p")', 6, 1, "leaves nothing to test"),
        ('prices = input("p")', 1, 1, "`window` must be"),
        ('prices = input("p")', 2, 0, "`every` must be"),
        ('prices = input("q")', 2, 1, "no input `q`"),
        ('prices = input("p"); horizn = 2', 2, 1, "horizn"),
        ("mean = {A: 1%}", 2, 1, "needs a history"),
    ],
)
def test_a_faulty_backtest_is_refused(market, window, every, words):
    with pytest.raises(rpdsl.Error, match=words):
        walk(f"market {{ {market} }}\nmaximize return", window, every, p=SMALL)


@pytest.mark.parametrize("row", [20, 55], ids=["in a window", "after the last rebalance"])
def test_a_split_is_pointed_out_once(row):
    frame = prices()
    frame.iloc[row:, 2] /= 4
    spec = rpdsl.parse('market { prices = input("p"); horizon = 52 }\nminimize variance')
    [warning] = rpdsl.backtest(spec, 30, 20, inputs={"p": frame}).attrs["warnings"]
    assert "S2" in warning and "4-for-1 split" in warning


def test_a_scenario_from_the_future_is_refused():
    text = 'market { prices = input("p") }\nscenario late { prices = input("q") }\nmaximize return'
    with pytest.raises(rpdsl.DataError, match="on 2021-01-15 is still the future"):
        walk(text, 2, 1, p=SMALL, q=SMALL[4:])


@pytest.mark.parametrize(
    ("text", "cap"),
    [
        ("subject to { weight <= [30%, 90%, 90%] }", 0.3),
        ("subject to { weight <= [30%, 90%, 90%] + 0 * market.stderr }", 0.3),
        ('subject to { weight["S0"] <= 30%; weight["S1"] <= 50%; trade["S1"] <= 1 }', 0.3),
        ('subject to { weight["S0", "S1"] <= 30% }', 0.3),
        (
            'market { covariance = [[1, 0, 0], [0, 2, 0], [0, 0, 3]] }; subject to { weight["S0"] <= 30% }',
            0.3,
        ),
        ('let p = read_positions(input("h")); account { holdings = p }; subject to { weight <= 60% }', 0.6),
    ],
)
def test_a_spec_outlives_an_asset_that_it_names(text, cap):
    frame = prices(61, 3)
    frame.iloc[25:, 1] = np.nan
    held = pd.DataFrame({"Symbol": ["S0", "S1"], "Quantity": [100, 100]})
    spec = f'market {{ prices = input("p") }}; maximize weight["S0"]\n{text}'
    _, details = walk(spec, 20, 20, p=frame, **({"h": held} if "input" in text else {}))
    assert of(details["rebalances"])["reason"].tolist() == ["", ""]
    alone = rpdsl.parse(spec.replace('let p = read_positions(input("h")); account { holdings = p }; ', ""))
    weights = rpdsl.solve(alone, inputs={"p": frame}).weights
    assert weights.to_dict() == pytest.approx({"S0": cap, "S2": 1 - cap})


def test_the_holding_period_of_each_spec_is_named():
    specs = [
        rpdsl.parse(f'market {{ prices = input("p"); horizon = {h} }}; minimize variance') for h in (52, 4)
    ]
    one, two = (rpdsl.backtest(each, 20, 20, inputs={"p": prices(31, 3)}) for each in (specs[0], specs))
    assert "holding period: a year: 52 weekly rows" in one.attrs["notes"]
    assert "holding period of spec: a year: 52 weekly rows" in two.attrs["notes"]
    assert any(
        note.startswith("holding period of spec 2:") and "4 weekly" in note for note in two.attrs["notes"]
    )


@pytest.mark.parametrize("dated", [True, False])
def test_an_index_is_shown_and_tracked_but_never_bought(dated):
    frame = prices() if dated else prices().set_axis([f"T{row}" for row in range(61)])
    text = 'market { prices = input("p"); index = input("p").S3; horizon = 52 }\nminimize tracking_error'
    summary, details = walk(text, 20, 20, p=frame)
    assert summary.index.tolist() == ["spec", "equal weights", "index"]
    assert "S3" not in set(details["orders"]["asset"])
    index = frame["S3"].to_numpy()[20:]
    assert details["wealth"]["index"].to_numpy() == pytest.approx(index / index[0])
    assert summary.loc["index", "growth"] == pytest.approx(index[-1] / index[0] - 1)
    returns = details["wealth"].set_index("date").pct_change()[1:]
    for name in ("spec", "equal weights"):
        active = returns[name] - returns["index"]
        expected = [active.std() * 52**0.5, active.mean() / active.std() * 52**0.5]
        assert summary.loc[name, ["tracking_error", "information_ratio"]].tolist() == pytest.approx(expected)


def test_a_spec_may_be_called_index():
    spec = rpdsl.parse('market { prices = input("p") }\nminimize variance', "index.rpf")
    assert rpdsl.backtest(spec, 40, 20, inputs={"p": prices()})["strategy"][0] == "index"


def test_an_index_that_stops_early_is_pointed_out():
    spec = rpdsl.parse('market { prices = input("p"); index = input("i").S0 }\nminimize tracking_error')
    summary = rpdsl.backtest(spec, 30, 30, inputs={"p": prices(), "i": prices(seed=1)[:-3]})
    assert any("no new price in 3 rows" in text for text in summary.attrs["warnings"])


def test_trying_the_last_holdings_first_changes_no_portfolio(monkeypatch):
    frame, sizes, solve = prices(71, 40), [], Run.solve
    spec = 'market { prices = input("p"); covariance = ledoit_wolf() }\nmaximize return - 3 * variance'
    monkeypatch.setattr(Run, "solve", lambda run, p, *rest: sizes.append(len(p.cost)) or solve(run, p, *rest))
    wealth = walk(spec, 30, 10, p=frame)[1]["wealth"]["spec"].to_numpy()
    assert min(sizes) < 20
    for row in (30, 40, 50, 60):
        weights = rpdsl.solve(rpdsl.parse(spec), inputs={"p": frame[row - 30 : row + 1]}).weights
        growth = (weights * frame.iloc[row + 10] / frame.iloc[row]).sum()
        assert wealth[row - 20] / wealth[row - 30] == pytest.approx(growth, rel=1e-5)
