"""Gaps, factor alignment, and the warnings about implausible numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rpdsl.errors import DataError
from rpdsl.estimators.history import align, from_prices, from_returns, to_returns
from rpdsl.estimators.plausibility import rate_warning
from rpdsl.readers.periods import rows_per_year
from rpdsl.readers.sources import Sources

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
GAPPY = "Date,A,B,C\n2024-01-01,10,,5\n2024-01-02,11,20,5\n2024-01-03,12,21,\n2024-01-04,15,22,6\n"


def table_of(frame):
    return Sources(Path(), {"x": frame}).input("x")


def random_prices(rows=120, frequency="B"):
    steps = np.random.default_rng(0).normal(0, 0.01, (rows, 2))
    dates = pd.date_range("2020-01-01", periods=rows, freq=frequency)
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), dates, ["A", "B"])


def test_the_example_files_agree_with_pandas_and_each_other():
    sources = Sources(EXAMPLES)
    history = from_prices(sources.read("prices.csv"))
    frame = pd.read_csv(EXAMPLES / "prices.csv", index_col=0)
    np.testing.assert_allclose(history.returns, frame.pct_change()[1:], atol=1e-14)
    assert history.warnings == ()
    assert sources.read("assets.csv").rows == history.assets
    for name in ("index.csv", "factors.csv"):
        aligned, _ = align(history, to_returns(sources.read(name)))
        assert (aligned.rows, aligned.warnings) == (history.rows, ())


def test_rows_with_gaps_go_before_differencing(read):
    history = from_prices(read(GAPPY))
    np.testing.assert_allclose(history.returns, [[4 / 11, 0.1, 0.2]])
    assert history.rows == ("2024-01-04",)
    assert "B starts late (2024-01-02), C has 1 gap" in history.warnings[0]


def test_assets_are_chosen_before_gaps_count(read):
    history = from_prices(read(GAPPY), ["B", "a"])
    assert (history.assets, history.rows) == (("B", "a"), ("2024-01-03", "2024-01-04"))


def test_the_other_ways_with_gaps(read):
    table = read(GAPPY + "2024-01-05,,,\n")
    assert from_prices(table, None, "drop_assets").assets == ("A",)
    np.testing.assert_allclose(from_prices(table, None, "carry").returns[:, 2], [0, 0.2])
    with pytest.raises(DataError, match=r"line 2\), column B: the price is missing"):
        from_prices(table, None, "error")
    with pytest.raises(DataError, match="only a price can be carried"):
        from_returns(table, None, "carry")


def test_a_gap_never_becomes_a_zero_return(read):
    np.testing.assert_array_equal(to_returns(read(GAPPY)).column("C"), [0, np.nan, np.nan])


def test_orders_use_each_assets_latest_price(read):
    history = from_prices(read(GAPPY + "2024-01-05,16,,7\n"))
    assert history.last_price.tolist() == [16, 22, 7]
    assert "older than 2024-01-05 for B (2024-01-04)" in history.warnings[-1]


def test_a_column_of_remarks_is_left_out_aloud(read):
    history = from_prices(read("Date,A,Note\n2024-01-01,1,ok\n2024-01-02,2,\n"))
    assert history.assets == ("A",)
    assert "Note" in history.warnings[0]


@pytest.mark.parametrize(("factor", "terms"), [(1 / 2, "2-for-1"), (1 / 20, "20-for-1"), (8, "1-for-8")])
def test_unadjusted_splits(factor, terms):
    prices = random_prices()
    assert from_prices(table_of(prices)).warnings == ()
    prices.iloc[50:, 1] *= factor
    (warning,) = from_prices(table_of(prices)).warnings
    assert f"at {prices.index[50]:%Y-%m-%d}, like a {terms} split" in warning


def test_numbers_of_the_wrong_kind():
    prices = random_prices()
    returns = prices.pct_change()[1:]
    assert from_returns(table_of(returns)).warnings == ()
    assert "`prices =`" in from_returns(table_of(prices)).warnings[0]
    assert "add `unit: 1%`" in from_returns(table_of(returns * 100)).warnings[0]
    assert "take `unit: 1%` out" in from_returns(table_of(returns / 100)).warnings[0]
    with pytest.raises(DataError, match="`returns =`"):
        from_prices(table_of(returns))


@pytest.mark.parametrize(
    ("frequency", "count"),
    [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QE", 4), ("YE", 1), ("h", None)],
)
def test_rows_per_year(frequency, count):
    assert rows_per_year(table_of(random_prices(30, frequency)).dates) == count


def test_a_rate_that_looks_annual():
    dates = table_of(random_prices()).dates
    assert "`4% / 252`" in rate_warning(0.04, 1, dates)
    assert rate_warning(0.04 / 252, 1, dates) is rate_warning(0.04, 252, dates) is None


@pytest.mark.parametrize("rows", [slice(None, None, 5), slice(10, 90), np.r_[0:30, 31:120]])
def test_factor_returns_cover_the_same_periods_as_the_history(rows):
    prices = random_prices()
    history, factors = align(from_prices(table_of(prices.iloc[rows])), to_returns(table_of(prices)))
    assert len(factors) == len(prices.iloc[rows]) - 1
    np.testing.assert_allclose(factors, history.returns, atol=1e-14)


def test_a_factor_return_over_a_longer_period_is_left_out():
    prices = random_prices()
    history, factors = align(
        from_prices(table_of(prices)), to_returns(table_of(prices.drop(prices.index[30])))
    )
    np.testing.assert_allclose(factors, history.returns, atol=1e-14)
    assert "2 rows" in history.warnings[0]
    with pytest.raises(DataError, match="only 0 of"):
        align(history, to_returns(table_of(prices[::5])))


def test_monthly_rows_match_by_month():
    prices = random_prices(24, "BME")
    history, factors = align(from_prices(table_of(prices)), to_returns(table_of(prices.to_period("M"))))
    np.testing.assert_allclose(factors, prices.pct_change()[1:], atol=1e-14)


def test_undated_rows_match_by_label(read):
    history = from_returns(read("t,A\nT1,0.01\nT2,0.02\nT3,-0.03\n"))
    aligned, factors = align(history, read("t,F\nT3,0.03\nT1,-0.01\n"))
    assert (aligned.rows, factors.tolist()) == (("T1", "T3"), [[-0.01], [0.03]])
