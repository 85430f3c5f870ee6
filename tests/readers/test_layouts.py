"""Vendors' layouts, tables about assets, and frames."""

import numpy as np
import pandas as pd
import pytest

from rpdsl.errors import DataError
from rpdsl.estimators.history import from_prices
from rpdsl.readers.sources import Sources

DAYS = ("2024-01-12", "2024-01-15")
BY_FIELD = "2024-01-12,9,19,10,20,500,600\n2024-01-15,10,18,11,19,700,800\n"
BY_ASSET = "2024-01-12,9,10,500,19,20,600\n2024-01-15,10,11,700,18,19,800\n"
TWO_ASSETS = {
    "fields above": "Price,Adj Close,Adj Close,Close,Close,Volume,Volume\nTicker,A,B,A,B,A,B\nDate,,,,,,\n"
    + BY_FIELD,
    "tickers above": "Ticker,A,A,A,B,B,B\nPrice,Adj Close,Close,Volume,Adj Close,Close,Volume\nDate,,,,,,\n"
    + BY_ASSET,
    "merged cells": ",Adj Close,,Close,,Volume,\n,A,B,A,B,A,B\n" + BY_FIELD,
    "merged tickers": ",A,,,B,,\nDate,Adj Close,Close,Volume,Adj Close,Close,Volume\n" + BY_ASSET,
    "dotted": "Index,A.Adjusted,A.Close,A.Volume,B.Adjusted,B.Close,B.Volume\n" + BY_ASSET,
    "underscored": "Date,Adj Close_A,Adj Close_B,Close_A,Close_B,Volume_A,Volume_B\n" + BY_FIELD,
    "long": "symbol,date,volume,close,adj_close\nA,2024-01-15,700,11,10\nA,2024-01-12,500,10,9\n"
    "B,2024-01-12,600,20,19\nB,2024-01-15,800,19,18\n",
    "long, unknown ticker heading": "Date,Wertpapier,Close,Adj Close\n2024-01-12,A,10,9\n2024-01-12,B,20,19\n"
    "2024-01-15,A,11,10\n2024-01-15,B,19,18\n",
}


def assert_two_assets(table):
    assert (table.rows, table.columns) == (DAYS, ("A", "B"))
    assert table.numbers().tolist() == [[9, 19], [10, 18]]
    assert from_prices(table).last_price.tolist() == [11, 19]


def given(folder, frame):
    return Sources(folder, {"x": frame}).input("x")


@pytest.mark.parametrize("layout", TWO_ASSETS)
def test_returns_come_from_the_adjusted_close_and_orders_from_the_traded(read, layout):
    table = read(TWO_ASSETS[layout])
    assert_two_assets(table)
    assert any("for orders" in note for note in table.notes)
    assert read(TWO_ASSETS[layout], field="close", drop=["A"]).numbers().tolist() == [[20], [19]]


def test_one_stock_is_named_by_its_file(read):
    text = "Date,Open,High,Low,Close/Last,Volume\n01/15/2024,1,4,1,$3,90\n01/12/2024,1,4,1,$2,80\n"
    table = read(text, "BRK.B.csv")
    assert (table.columns, table.numbers().tolist()) == (("BRK.B",), [[2], [3]])
    assert read(text, columns=["Volume"]).column("Volume").tolist() == [80, 90]


def test_volume_is_never_taken_for_a_price(read):
    with pytest.raises(DataError, match="field:"):
        read("Date,ticker,Volume\n2024-01-12,A,5\n2024-01-15,A,6\n")


def test_tickers_that_are_also_headings_stay_assets(read):
    assert read("Date,NAV,LOW,OPEN,DAY\n2024-01-12,1,2,3,4\n").columns == ("NAV", "LOW", "OPEN", "DAY")
    assert read("name,sector\nA,Tech\nDAY,Tech\nB,Oil\n").rows == ("A", "DAY", "B")


def test_one_stock_under_unknown_headings_is_not_taken_for_four(read):
    path = 50 * np.exp(np.random.default_rng(0).normal(0, 0.003, 60 * 20).cumsum()).reshape(60, 20)
    bars = {"Alku": path[:, 0], "Yla": path.max(1), "Ala": path.min(1), "Loppu": path[:, -1]}
    text = pd.DataFrame(bars, pd.bdate_range("2024-01-01", periods=60)).to_csv()
    with pytest.raises(DataError, match='field: "Loppu"'):
        read(text)
    np.testing.assert_allclose(read(text, field="Loppu").numbers()[:, 0], path[:, -1])


def test_assets_that_move_together_from_one_base_are_not_taken_for_one(tmp_path):
    for seed in range(100):
        draw = np.random.default_rng(seed)
        steps = draw.normal(0, 0.01, (30, 1)) + draw.normal(0, 0.002, (30, 6))
        frame = pd.DataFrame(100 * np.exp(steps.cumsum(0)), pd.bdate_range("2024", periods=30))
        assert len(given(tmp_path, frame).columns) == 6


def test_long_rows_leave_gaps_and_refuse_contradictions(read):
    text = "date,ticker,price\n2024-01-12,0005,1\n2024-01-15,0005,2\n2024-01-15,0700,3\n"
    table = read(text)
    assert table.columns == ("0005", "0700")
    np.testing.assert_array_equal(table.numbers(), [[1, np.nan], [2, 3]])
    with pytest.raises(DataError, match="line 4 and line 5 give different numbers for 0700"):
        read(text + "2024-01-15,0700,4\n")


def test_one_file_for_each_asset(tmp_path):
    (tmp_path / "A.csv").write_text("Date,Close,Adj Close\n2024-01-12,10,9\n2024-01-15,11,10\n")
    (tmp_path / "B.CSV").write_text("Date;Adj Close;Close\n15.01.2024;18;19\n12.01.2024;19;20\n")
    (tmp_path / "C.csv").write_text("Date,Kurs\n2024-01-15,7\n")
    (tmp_path / "._A.csv").write_bytes(b"\0\5\26\7")
    sources = Sources(tmp_path)
    assert_two_assets(sources.read("*.csv", drop=["C"]))
    np.testing.assert_array_equal(sources.read("*.csv").column("C"), [np.nan, 7])
    assert len(sources.files) == 3


def test_stacked_tables_with_coded_gaps(read):
    text = (
        "Made from the CRSP database.\nGaps are -99.99, or -999.\n\n  Monthly\n,Gold ,Oil  \n"
        "199901,  1.50, -99.99\n199902, -2.00,   3.00\n199903,  1.00,   2.00\n\n  Annual\n,Gold ,Oil  \n"
        "1999,  10.00,  20.00\n2000,  11.00,  21.00\n2001,  12.00,  22.00\n\nCopyright 2002 The Author\n"
    )
    table = read(text, unit=0.01)
    assert (table.rows, table.warnings) == (("1999-01-31", "1999-02-28", "1999-03-31"), ())
    np.testing.assert_allclose(table.numbers(), [[0.015, np.nan], [-0.02, 0.03], [0.01, 0.02]])
    assert read(text, sheet="Annual").rows == ("1999-12-31", "2000-12-31", "2001-12-31")


@pytest.mark.parametrize(
    "text",
    [
        "asset,shares\nNA,30\n0005,10\nSUM,20\n",
        "Shares,Symbol\n30,NA\n10,0005\n20,SUM\n",
        ",asset,shares\n0,NA,30\n1,0005,10\n2,SUM,20\n",
        "Account,12345\nOwner,A fund\n\nTicker,Shares\nNA,30\n0005,10\nSUM,20\nTotal,60\n",
        "Account,Symbol,Bought,Shares\nIRA,NA,2024-01-15,30\nIRA,0005,2024-01-12,10\nIRA,SUM,2024-01-12,20\n",
        "Date,Symbol,Shares\n2024-01-15,NA,30\n2024-01-15,0005,10\n2024-01-15,SUM,20\n",
        "Titel,shares\nNA,30\n0005,10\nSUM,20\n\nPrinted at the close\n",
    ],
)
def test_holdings_keep_their_names_and_order(read, text):
    table = read(text)
    assert (table.rows, table.dates) == (("NA", "0005", "SUM"), None)
    assert table.column("shares").tolist() == [30, 10, 20]


def test_facts_about_assets(read):
    table = read("asset,Region,esg score\nB,NA,1\nA,EU,2\nC,,\n")
    assert table.column("region").tolist() == ["NA", "EU", ""]
    np.testing.assert_array_equal(table.column("esg_score"), [1, 2, np.nan])
    with pytest.raises(DataError, match="did you mean `Region`"):
        table.column("regoin")


@pytest.mark.parametrize("corner", ["", "asset", "cov"])
@pytest.mark.parametrize("names", [("B", "A"), ("7203", "6758"), ("2002", "2001"), ("200012", "200011")])
def test_matrices(read, corner, names):
    table = read(f"{corner},{names[0]},{names[1]}\n{names[0]},1.5,0\n{names[1]},0,2\n")
    assert (table.rows, table.columns, table.numbers().tolist()) == (names, names, [[1.5, 0], [0, 2]])


def test_periods(read):
    text = "Date,A\n2023-12-29,1\n2024-01-12,2\n2024-01-31,3\n2024-02-01,4\n"
    assert read(text, start="2024", end="2024-01").column("A").tolist() == [2, 3]
    assert read(text, start="2024-01-12", end="2024-01-12").column("A").tolist() == [2]
    assert read("t,A\nT1,1\nT2,2\nT3,3\n", start="T2").rows == ("T2", "T3")
    with pytest.raises(DataError, match="2023-12-29 to 2024-02-01"):
        read(text, start="2025")
    with pytest.raises(DataError, match="not a date"):
        read(text, end="31/01/2024")


WIDE = pd.DataFrame({"A": [9.0, 10], "B": [19.0, 18]}, pd.DatetimeIndex(DAYS, name="Date"))


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE[::-1],
        WIDE.reset_index(),
        WIDE.astype("Int64"),
        WIDE.astype(object),
        WIDE.astype(str),
        WIDE.tz_localize("Asia/Tokyo"),
        WIDE.to_period("D"),
        WIDE.set_axis(list(DAYS)),
        WIDE.set_axis(WIDE.index.date),
        WIDE.rename_axis(columns="ticker").stack(),
        WIDE.reset_index().melt("Date"),
        WIDE.T,
    ],
)
def test_frames(tmp_path, frame):
    table = given(tmp_path, frame)
    assert (table.rows, table.columns, table.numbers().tolist()) == (DAYS, ("A", "B"), [[9, 19], [10, 18]])


def test_frames_with_two_levels_of_columns(tmp_path):
    frame = pd.concat({"Adj Close": WIDE, "Close": WIDE + 1, "Volume": WIDE * 100}, axis=1)
    assert_two_assets(given(tmp_path, frame))
    assert_two_assets(given(tmp_path, frame.swaplevel(axis=1)))


@pytest.mark.parametrize("holdings", [{"NA": 3, 7203: 4}, pd.Series([3, 4], ["NA", "7203"])])
def test_a_series_or_mapping_is_one_column(tmp_path, holdings):
    table = given(tmp_path, holdings)
    assert (table.rows, table.columns, table.numbers().tolist()) == (("NA", "7203"), ("x",), [[3], [4]])


@pytest.mark.parametrize("count", [3, 3_000, 40_000])
def test_a_row_counter_is_not_taken_for_dates(tmp_path, count):
    table = given(tmp_path, pd.DataFrame(np.ones((count, 2))))
    assert (table.dates, table.columns, len(table.rows)) == (None, ("0", "1"), count)


def test_a_frame_is_copied_and_hashed_by_content(tmp_path):
    frame = WIDE.copy()
    hashes = []
    for price in (9.0, 9.0, 8.0):
        frame.iloc[0, 0] = price
        sources = Sources(tmp_path, {"x": frame})
        table = sources.input("x")
        frame.iloc[0, 0] = -1
        assert table.numbers()[0, 0] == price
        hashes.append(sources.files["input:x"])
    assert hashes[0] == hashes[1] != hashes[2]
