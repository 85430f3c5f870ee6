"""The holding period, the benchmark, series that end periods on different days, and prices that stop."""

import numpy as np
import pandas as pd
import pytest

import rpdsl
from rpdsl.errors import Error

PRICES = 'prices = input("x")'
YEARLY = f'{PRICES}; horizon = "year"'


def prices(frequency="W-FRI", rows=40, names="ABC"):
    steps = np.random.default_rng(0).normal(0, 0.02, (rows, len(names)))
    dates = pd.date_range("2021-01-01", periods=rows, freq=frequency)
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), dates, list(names))


def stopped(rows_ago):
    frame = prices()
    frame.iloc[-rows_ago:, 2] = np.nan
    return frame


def said(problem):
    return "\n".join(warning.message for warning in problem.warnings)


@pytest.mark.parametrize(
    ("frequency", "horizon", "rows", "words"),
    [
        ("W", '"year"', 52, "a year: 52 weekly rows"),
        ("B", '"year"', 252, "a year: 252 daily rows"),
        ("D", '"year"', 365, "a year: 365 daily rows"),
        ("D", '"day"', 1, "a day: 1 daily row"),
        ("B", '"month"', 21, "a month: 21 daily rows"),
        ("W", '"month"', 52 / 12, "a month: 4.33 weekly rows"),
        ("BME", '"quarter"', 3, "a quarter: 3 monthly rows"),
        ("B", "5", 5, "a week: 5 daily rows"),
        ("W", "1", 1, "a week: 1 weekly row"),
        ("W", "26", 26, "26 weeks: 26 weekly rows"),
        ("ME", "36", 36, "3 years: 36 monthly rows"),
        ("h", "8", 8, "8 rows of the history"),
    ],
)
def test_the_holding_period(checked, frequency, horizon, rows, words):
    frame = prices(frequency)
    problem = checked(f"{PRICES}; horizon = {horizon}", frame)
    np.testing.assert_allclose(problem.market.mean, rows * frame.pct_change().mean())
    assert (problem.market.holding_period, problem.warnings) == (words, ())


@pytest.mark.parametrize(
    ("frequency", "setting", "warning"),
    [
        ("W", "", "`horizon` is not set, so returns, risks and their limits are for a week"),
        ("W", "horizon = 252", "not a year here, but 4.8 years"),
        ("B", "horizon = 12", "not a year here, but 2.5 weeks"),
        ("ME", "horizon = 52", "not a year here, but 4.3 years"),
    ],
)
def test_a_horizon_that_is_probably_a_slip(checked, frequency, setting, warning):
    assert warning in said(checked(f"{PRICES}\n{setting}", prices(frequency)))


def test_given_moments_need_no_horizon(checked):
    assert checked(f"{PRICES}; mean = 5%; covariance = diag([1, 2, 3])", prices()).warnings == ()


def test_a_named_horizon_needs_dates_and_a_known_name(checked):
    with pytest.raises(Error, match="regular dates"):
        checked(YEARLY, prices().reset_index(drop=True))
    with pytest.raises(Error, match="did you mean `year`"):
        checked(f'{PRICES}; horizon = "yearly"', prices())


def test_the_sum_of_a_benchmark(checked):
    assert checked(f"{YEARLY}; benchmark = 33.3%", prices()).warnings == ()
    assert "add up to 70.0%" in said(checked(f"{YEARLY}; benchmark = {{A: 40%, B: 30%}}", prices()))
    with pytest.raises(Error, match="add up to 100,"):
        checked(f"{YEARLY}; benchmark = {{A: 60, B: 40}}", prices())


@pytest.mark.parametrize(("one", "other"), [("ME", "BME"), ("W-FRI", "W-SUN"), ("QE", "BQE"), ("ME", "MS")])
def test_periods_that_end_on_different_days_are_matched(checked, one, other):
    frame = prices(one)
    apart = pd.concat([frame[["A", "B"]], frame["C"].set_axis(prices(other).index)], axis=1, sort=True)
    assert len(apart) > len(frame)
    problem = checked(YEARLY, apart)
    np.testing.assert_allclose(problem.market.history.returns, frame.pct_change()[1:], atol=1e-14)
    assert "matched the columns by" in said(problem) + "".join(problem.notes)


def test_two_prices_in_one_period_are_both_kept(read):
    rows = "2024-01-30,1,\n2024-01-31,,5\n2024-02-29,2,6\n2024-03-28,3,7\n2024-04-29,4,\n2024-04-30,9,8\n"
    expected = [[1, 5], [2, 6], [3, 7], [4, np.nan], [9, 8]]
    np.testing.assert_array_equal(read(f"Date,A,B\n{rows}").numbers(), expected)


@pytest.mark.parametrize("frequency", ["B", "W", "ME"])
def test_returns_over_dropped_rows_are_counted(checked, frequency):
    frame = prices(frequency)
    frame.iloc[[5, 20, 21], 0] = np.nan
    expected = "2 of 36 returns span several periods, counted as one; the longest is 3"
    assert expected in said(checked(YEARLY, frame))


@pytest.mark.parametrize(
    "market",
    [
        YEARLY,
        f'{YEARLY}; assets = ["A", "B", "C"]',
        f'{YEARLY}; missing = "carry"',
        'returns = to_returns(input("x")); horizon = 52',
    ],
)
def test_a_stale_asset_leaves_and_the_history_stays_whole(checked, market):
    problem = checked(market, stopped(6))
    np.testing.assert_allclose(problem.market.history.returns, prices().pct_change().iloc[1:, :2], atol=1e-14)
    assert f"C (last on {prices().index[-7]:%Y-%m-%d})" in said(problem)


def test_five_rows_without_a_price_are_a_gap(checked):
    assert checked(YEARLY, stopped(5)).assets == ("A", "B", "C")


def test_a_monthly_series_among_daily_ones_is_not_stale(checked):
    frame = prices("B", 120)
    frame.loc[np.arange(120) % 21 > 0, "C"] = np.nan
    assert checked(YEARLY, frame).assets == ("A", "B", "C")


def test_a_stale_asset_in_the_holdings_or_the_benchmark(checked):
    with pytest.raises(Error, match=r"\bC\b"):
        checked(YEARLY, stopped(9), "account { value = 9000; holdings = {C: 10} }\nminimize variance")
    problem = checked(f"{YEARLY}; benchmark = {{A: 60%, B: 20%, C: 20%}}", stopped(9))
    np.testing.assert_allclose(problem.market.benchmark, [0.75, 0.25])
    assert "20.0% of `benchmark`" in said(problem)


def test_one_series_that_runs_on_does_not_push_out_the_rest(checked):
    frame = prices(names="ABCD")
    frame.iloc[-9:, 1:] = np.nan
    with pytest.raises(Error, match="most prices stop at"):
        checked(YEARLY, frame)


def test_listed_assets_may_shape_their_own_history(checked):
    market = (
        'assets = ["A", "B"]; mean = [1%, 2%]; returns = simulate(normal, location: market.mean, scale: 1%)'
    )
    assert checked(market, None).assets == ("A", "B")


def test_a_backtest_sells_a_stale_asset_and_goes_on():
    frame, spec = stopped(22), rpdsl.parse(f"market {{ {YEARLY} }}\nminimize variance")
    study = rpdsl.backtest(spec, window=12, every=6, inputs={"x": frame})
    assert study["failed"].tolist() == [0, 0]
    orders = pd.DataFrame(study.attrs["orders"]).query(
        f"asset == 'C' and date >= '{frame.index[24]:%Y-%m-%d}'"
    )
    assert orders["date"].tolist() == [f"{frame.index[24]:%Y-%m-%d}"] * 2
    assert (orders["trade"] < 0).all()
