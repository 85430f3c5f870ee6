"""Backtests over a param, tuning, verdicts and deposits."""

import json

import numpy as np
import pandas as pd
import pytest
from study_specs import PLAN, prices, write_plan

import rpdsl
from rpdsl.cli.main import run

SPEC = PLAN.replace('read("prices.csv")', 'input("p")')
RADII = {"radius": [0, 0.5, 4]}


def walk(frame, text=SPEC, window=20, every=10, **options):
    return rpdsl.backtest(rpdsl.parse(text), window, every, inputs={"p": frame}, **options)


def chosen(summary):
    return [choice["params"] for choice in summary.attrs["choices"]]


def test_each_value_is_the_backtest_with_that_value_set():
    summary = walk(prices(), over={"radius": [0, "200%", 2]})
    assert summary["strategy"].tolist() == ["radius = 0", "radius = 2", "spec (nominal)", "equal weights"]
    assert summary["radius"].tolist()[:2] == [0, 2]
    alone = walk(prices(), params={"radius": 2})
    assert summary.attrs["wealth"]["radius = 2"] == alone.attrs["wealth"]["spec"]
    assert summary.attrs["comparisons"][0]["verdict"] == "the same"


@pytest.mark.parametrize("measure", ["sharpe", "return", "volatility"])
def test_tuning_follows_the_value_that_has_done_best_so_far(measure):
    summary = walk(prices(71, seed=3), over=RADII, tune=measure)
    wealth = pd.DataFrame(summary.attrs["wealth"]).iloc[:, 1:4].set_axis(RADII["radius"], axis=1)

    def best(rows):
        past = wealth[: rows + 1].pct_change()[1:]
        scores = {"sharpe": past.mean() / past.std(), "return": (1 + past).prod(), "volatility": -past.std()}
        return {"radius": scores[measure].idxmax()}

    assert chosen(summary) == [{"radius": 0.5}, *map(best, (10, 20, 30, 40))]
    assert summary.attrs["tuned"] == {"spec": best(50)}
    assert summary.attrs["advice"][0].startswith(f"Use radius = {best(50)['radius']:g} now")


def test_changing_later_prices_changes_no_earlier_choice():
    """Row 40 is the third rebalance. Each future has another winner, from the very next row."""
    runs = []
    for asset in (0, 3):
        frame = prices()
        frame.iloc[41:, asset] *= 1.3
        runs.append(walk(frame, over=RADII, tune="return"))
    assert all(chosen(each)[:3] == chosen(runs[0])[:3] for each in runs)
    assert len({tuple(each.attrs["wealth"]["spec (tuned)"][:21]) for each in runs}) == 1
    assert len({chosen(each)[3]["radius"] for each in runs}) > 1


def test_the_tuned_account_pays_for_its_own_trades():
    text = """param a = 1
        market { prices = input("p") }; account { linear_cost = 1% }
        maximize (2 * a - 1) * (weight["A"] - weight["B"]) - cost"""
    frame = pd.DataFrame({"A": [9, 11, 10, 9, 8, 8, 8], "B": [9, 11, 10, 11, 12, 15, 18]}, dtype=float)
    summary = walk(frame, text, 2, 2, over={"a": [0, 1]}, tune="return")
    assert chosen(summary) == [{"a": 1}, {"a": 0}]
    assert summary.attrs["wealth"]["spec (tuned)"][-1] == pytest.approx(0.8 / 1.01 * 0.99 / 1.01 * 1.5)


def test_values_that_change_the_estimates_do_not_share_them():
    text = SPEC.replace("horizon = 4", "horizon = rows") + "param rows = 4"
    both, alone = walk(prices(), text, over={"rows": [1, 52]}), walk(prices(), text, params={"rows": 52})
    assert (
        both.attrs["wealth"]["rows = 52"] == alone.attrs["wealth"]["spec"] != both.attrs["wealth"]["rows = 1"]
    )


def test_a_value_with_no_portfolio_is_not_chosen_for_its_calm():
    summary = walk(prices(), over={"cap": [0.1, 0.3]}, tune="volatility")
    assert summary["volatility"][0] == 0 and summary.attrs["tuned"] == {"spec": {"cap": 0.3}}
    assert "spec (nominal) keeps cap = 0.6" in summary.attrs["notes"]
    assert "No value can be chosen" in walk(prices(), over={"cap": [0.1]}, tune="return").attrs["advice"][0]


def test_a_clear_difference_gets_its_verdict_whichever_way_is_better():
    returns = np.random.default_rng(0).normal([0.02, -0.02], [0.005, 0.03], (120, 2))
    frame = pd.DataFrame(np.cumprod(1 + returns, axis=0), columns=["A", "B"])
    text = 'param a = 1\nmarket { prices = input("p") }\nmaximize return\nsubject to { weight["A"] == a }'
    summary = walk(frame, text, every=25, over={"a": [0, 1]})
    compared = pd.DataFrame(summary.attrs["comparisons"])
    assert compared["verdict"].tolist() == ["worse", "better"] * 3
    differences = summary[["sharpe", "annual_return", "volatility"]].pipe(lambda t: t[:2] - t.iloc[2])
    assert compared["difference"].tolist() == pytest.approx(differences.to_numpy().T.ravel())
    assert summary.attrs["verdict"] == [
        "On Sharpe ratio, a = 1 did better than equal weights; a = 0 did worse than equal weights."
    ]
    assert "no verdict" in walk(frame[:45], text).attrs["verdict"][0]


def test_deposits_change_wealth_and_not_time_weighted_returns():
    text = SPEC.replace("account {", "account { value = 1000;").replace("10bp", "0")
    plain, funded = walk(prices(), text), walk(prices(), text, deposit=500)
    pd.testing.assert_frame_equal(plain.iloc[:, :6], funded.iloc[:, :6], rtol=1e-5)
    # Without fees, each deposit grows as the plain account does from its date.
    path = np.array(plain.attrs["wealth"]["spec"])
    final = path[-1] * (1 + (500 / path[:40:10]).sum())
    figures = funded.iloc[0]
    assert figures[["final_wealth", "deposits"]].tolist() == pytest.approx([final, 2000], rel=1e-6)
    assert figures["growth"] == pytest.approx(path[-1] / 1000 - 1, rel=1e-5)


def test_a_withdrawal_that_cannot_be_paid_is_left_out():
    summary = walk(prices(), SPEC.replace("account {", "account { value = 1000;"), deposit=-450)
    assert (summary["deposits"] == -900).all() and (summary["growth"] > -0.5).all()
    assert any("could not pay" in text for text in summary.attrs["warnings"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tune": "sharpe"}, "needs values"),
        ({"tune": "sharp", "over": RADII}, "did you mean `sharpe`"),
        ({"tune": "tracking_error", "over": RADII}, "needs an index"),
        ({"over": {"radios": [1]}}, "did you mean `radius`"),
        ({"over": {"radius": [1, -1]}}, "radius = -1"),
        ({"over": RADII, "params": {"radius": 1}}, "both swept and set"),
        ({"over": {"radius": range(1001)}}, "limited to"),
        ({"deposit": 100}, "has no value"),
        ({"deposit": float("nan")}, "amount of money"),
    ],
)
def test_faulty_arguments_are_refused(options, words):
    with pytest.raises(rpdsl.SpecError, match=words):
        walk(prices(), **options)


def test_several_specs_sweep_the_params_that_they_declare(tmp_path):
    plan, plain = write_plan(tmp_path), tmp_path / "plain.rpf"
    plain.write_text('market { prices = read("prices.csv") }\nminimize variance')
    summary = rpdsl.backtest([plain, plan], 30, 30, over={"radius": iter([1, 2])}, tune="sharpe")
    assert summary["strategy"].tolist() == [
        *("plain", "plan, radius = 1", "plan, radius = 2", "plan (tuned)", "plan (nominal)", "equal weights")
    ]
    assert list(summary.attrs["tuned"]) == ["plan"]


def test_one_command_leads_from_prices_to_a_size(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    prices(81).to_csv("prices.csv")
    assert (
        run(["backtest", "prices.csv", "--steps", "2", "--every", "20", "-o", "a.json", "--report", "a.html"])
        == 0
    )
    printed, study = capsys.readouterr().out, json.loads((tmp_path / "a.json").read_text())
    assert printed.startswith("On Sharpe ratio") and study["window"] == 40
    assert f"\n\nUse doubt = {study['tuned']['portfolio']['doubt']:g} now" in printed
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.index("<h2>Verdict") == page.index("<h2>") and "Sharpe ratio out of sample, by doubt" in page
    assert "max_drawdown" not in page + printed

    assert run(["init", "--prices", "prices.csv"]) == 0
    [comment] = [line for line in (tmp_path / "portfolio.rpf").read_text().splitlines() if "backtest" in line]
    words = comment.partition("rpdsl ")[2].replace("SPEC", "portfolio.rpf").split()
    assert run([*words, "--steps", "2", "--every", "20"]) == 0 and "Use doubt" in capsys.readouterr().out
