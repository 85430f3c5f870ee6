"""`init` writes, for the files that it is given, a spec that solves as it is."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from markets import random_prices

import rpdsl

DATA = Path(__file__).parents[2] / "examples" / "data"
HEADINGS = "Account,Symbol,Quantity,Price,Market Value\n"


@pytest.fixture
def first(command):
    def call(*flags, path="portfolio.rpf"):
        done = command("init", path, *flags)
        assert done.code == 0, done.err
        assert command("fmt", "--check", path).code == 0
        result = rpdsl.solve(path)
        assert result.solved, result.messages
        return result, done.out

    return call


def export(rows):
    lines = (
        f"{account},{name},{count},{price},{count * price:.2f}\n" for account, name, count, price in rows
    )
    Path("held.csv").write_text(HEADINGS + "".join(lines))


def test_prices_and_positions_from_another_folder(first):
    folder = Path(shutil.copytree(DATA, "my data #1"))
    result, _ = first(
        "--prices", folder / "prices.csv", "--positions", folder / "positions.csv", path="a/b.rpf"
    )
    record = result.to_dict()
    assert record["value"] == pytest.approx(81_947.75, rel=1e-4) and result.warnings == []
    assert record["holding_period"] == "a year: 52 weekly rows" and result.cash <= 0.005
    assert record["metrics"]["return"]["worst"] < record["metrics"]["return"]["nominal"]


def test_positions_alone_invest_the_cash_in_the_present_mix(first):
    result, _ = first("--positions", DATA / "positions.csv")
    assert (result.orders["shares"] > 0).all() and result.cash < 0.01


@pytest.mark.parametrize("assets", [1, 2, 3, 12])
@pytest.mark.parametrize("cash", [0, 300, 5e8])
def test_whole_shares_can_meet_the_limits_in_any_account(first, assets, cash):
    prices = random_prices(assets, 20, [f"S{i}" for i in range(assets)]) * np.geomspace(0.3, 40, assets)
    prices.round(2).to_csv("prices.csv")
    export([("Mine", "S0", 2.5, round(prices.iloc[-1, 0], 2)), ("Mine", "Cash", cash, 1)])
    result, _ = first("--prices", "prices.csv", "--positions", "held.csv")
    bought = result.orders["shares"][result.orders["shares"] > 0]
    assert (bought % 1 == 0).all() and (cash < 1e6 or result.cash <= 0.005)


def test_what_is_chosen_for_the_user_is_said_and_can_be_changed(first):
    prices = random_prices(0).round(2)
    prices.iloc[:-3, 3] = np.nan
    prices.to_csv("prices.csv")
    a, b = prices.iloc[-1, :2]
    export([("Joint", "A", 100, a), ("Joint", "ELSE", 5, 10), ("Roth", "B", 30, b)])
    files = "--prices", "prices.csv", "--positions", "held.csv"
    result, said = first(*files)
    assert result.to_dict()["value"] == pytest.approx(100 * a) and list(result.weights.index) == [
        "A",
        "B",
        "C",
    ]
    for words in ("others are Roth", "ELSE", "too little history: D"):
        assert words in said and words in Path("portfolio.rpf").read_text()
    assert first(*files, "--account", "Roth", path="roth.rpf")[0].to_dict()["value"] == pytest.approx(30 * b)


@pytest.mark.parametrize("unit", [1, 100])
def test_returns_are_told_from_prices_and_percentages_from_fractions(first, unit):
    returns = random_prices(0).pct_change().dropna()
    (unit * returns).to_csv("returns.csv")
    assert "taken for returns" in first("--prices", "returns.csv")[1]
    assert rpdsl.compile("portfolio.rpf").estimates.mean.tolist() == pytest.approx(
        (52 * returns.mean()).tolist()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prices", "none.csv"], "none.csv"),
        (["--positions", DATA / "holdings.csv"], "--prices FILE"),
        (["--prices", DATA / "factors.csv", "--positions", DATA / "positions.csv"], "is not in the market"),
        (["--account", "Roth"], "--positions FILE"),
    ],
)
def test_nothing_is_written_for_files_that_will_not_do(command, flags, message):
    done = command("init", *flags)
    assert done.code == 2 and message in done.err and not Path("portfolio.rpf").exists()
