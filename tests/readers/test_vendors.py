"""Blocks side by side, research databases, files without dates, and the rule that nothing goes unsaid."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rpdsl.errors import DataError
from rpdsl.estimators.history import from_prices
from rpdsl.readers.sources import Sources

TIGHT = "2024-01-15,1.5,2024-01-15,7\n2024-01-16,2,2024-01-17,8\n2024-01-17,3,,\n"
SPACED = "2024-01-15,1.5,,2024-01-15,7\n2024-01-16,2,,2024-01-17,8\n2024-01-17,3,,,\n"
BLOCKS = {
    "names over dates": "A,,B,\nDate,PX_LAST,Date,PX_LAST\n" + TIGHT,
    "names over prices": ",A,,B\nDate,Close,Date,NAV\n" + TIGHT,
    "spaced": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n" + SPACED,
    "one header": "Date,A,Date,B\n" + TIGHT,
    "saved by pandas": "Date,A,Date.1,B\n" + TIGHT,
    "names alone": "A,,,B,\n" + SPACED,
    "details above": "Security,A,,Security,B\nStart Date,2024-01-01,,Start Date,2024-01-01\n"
    "Currency,USD,,Currency,GBP\n\nDate,PX_LAST,,Date,PX_LAST\n" + SPACED,
    "with remarks": "A,,B,,\nDate,Close,Date,Close,Note\n" + TIGHT.replace("\n", ",checked\n"),
    "day numbers": "Date,A,Date,B\n45306,1.5,45306,7\n45307,2,45308,8\n45308,3,,\n",
    "newest first, with volumes": "A,,,B,,\nDate,Close,Volume,Date,Close,Volume\n2024-01-17,3,90,2024-01-17,8,90\n"
    "2024-01-16,2,90,2024-01-15,7,90\n2024-01-15,1.5,90,,,\n",
    "an unknown security": "A,,Z,,B,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n"
    "2024-01-15,1.5,#N/A Invalid Security,,2024-01-15,7\n2024-01-16,2,,,2024-01-17,8\n2024-01-17,3,,,,\n",
}


def assert_joined(table):
    assert (table.rows, table.columns) == (("2024-01-15", "2024-01-16", "2024-01-17"), ("A", "B"))
    np.testing.assert_array_equal(table.numbers(), [[1.5, 7], [2, np.nan], [3, 8]])


def said(table):
    return "\n".join((*table.notes, *table.warnings))


def xlsx(text):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([pd.Timestamp(c) if c.startswith("2024-") else c or None for c in line.split(",")])
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("save", [str, xlsx])
@pytest.mark.parametrize("layout", BLOCKS)
def test_blocks_are_joined_by_date(read, layout, save):
    assert_joined(read(save(BLOCKS[layout])))


def test_blocks_in_a_frame(tmp_path):
    assert_joined(Sources(tmp_path, {"x": pd.read_csv(io.StringIO(BLOCKS["one header"]))}).input("x"))


def test_blocks_need_names(read):
    with pytest.raises(DataError, match="2 columns of dates"):
        read("Date,PX_LAST,Date,PX_LAST\n" + TIGHT)
    with pytest.raises(DataError, match="2 different columns named `Close`"):
        read("Date,Close,Close\n2024-01-15,1,2\n")


def test_a_second_date_is_not_always_a_second_asset(read):
    table = read("Date,Close,Ex date,Dividend\n" + TIGHT, "A.csv")
    assert table.columns == ("A",)
    assert "left out `Ex date`, `Dividend`" in said(table)


@pytest.mark.parametrize("first", ["0.01", "-1%", "0"])
def test_a_file_without_dates_keeps_its_first_column(read, first):
    table = read(f"A,B\n{first},0.02\n0.03,0.04\n0.03,0.05\n")
    assert (table.columns, tuple(table.rows)) == (("A", "B"), ("1", "2", "3"))
    assert table.numbers()[1:].tolist() == [[0.03, 0.04], [0.03, 0.05]]


def test_whole_numbers_in_the_first_column_may_be_either(read):
    text = "Toyota,Sony\n2510,130\n2490,131\n"
    assert 'label: ""' in read(text).warnings[0]
    assert read(text, label="").numbers().tolist() == [[2510, 130], [2490, 131]]
    assert read(text, label="Toyota").warnings == read("t,A\n1,0.5\n2,0.25\n").warnings == ()


def test_label_chooses_the_column(read):
    assert read("Ticker,ISIN,Weight\nA,US1,0.4\nB,US2,0.6\n", label="isin").rows == ("US1", "US2")
    long = "date,ticker,isin,close\n2024-01-15,A,US1,1\n2024-01-16,A,US1,2\n"
    assert read(long, label="isin").columns == ("US1",)
    assert read("Sent,Valued,A\n2024-01-16,2024-01-15,1\n", label="Valued").rows == ("2024-01-15",)
    with pytest.raises(DataError, match="did you mean `isin`"):
        read(long, label="isn")


@pytest.mark.parametrize(
    "text",
    [
        "Date,Quantity,Price\n2024-01-15 13:42,20,70.75\n2024-01-15 13:42,20,70.80\n",
        "Date,Symbol,Quantity,Close\n2024-01-15,A,20,70.75\n2024-01-15,A,20,70.80\n",
    ],
)
def test_rows_that_differ_in_any_cell_are_not_merged(read, text):
    with pytest.raises(DataError, match="line 2 and line 3 .* `70.75` and `70.80`"):
        read(text, field="Quantity")
    assert "1 repeated row: line 3" in read(text.replace("70.80", "70.750"), field="Quantity").warnings[0]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Date,Open,Close,Volume\n2024-01-15,1,2,3\n", "left out `Open`, `Volume`"),
        ("Date,A,B,A\n2024-01-15,1,2,1\n", "copies of A"),
        (",Date,A\n0,2024-01-15,1\n", "the first column"),
        ("asset,shares\nA,1\n# B,2\nC,3\n", "1 comment: line 3"),
    ],
)
def test_what_is_left_out_is_named(read, text, named):
    assert named in said(read(text))


def test_a_table_of_other_assets_below_is_not_more_rows(read):
    with pytest.raises(DataError, match="line 5: another table"):
        read("Date,A,B\n2024-01-15,1,2\n2024-01-16,1,2\n\nDate,C,D\n2024-01-17,5,6\n2024-01-18,5,6\n")


CRSP = """PERMNO,date,TICKER,PRC,RET,CFACPR
10001,20240131,OLD,100,C,2
10001,20240229,NEW,-110,0.1,2
10001,20240328,,66,0.2,1
10002,20240131,TWO,10,-99.0,1
10002,20240229,TWO,11,0.1,1
10002,20240328,TWO,22,1,1
"""


def test_crsp(read):
    history = from_prices(read(CRSP))
    assert (history.assets, history.last_price.tolist()) == (("NEW", "TWO"), [66, 22])
    np.testing.assert_allclose(history.returns, [[0.1, 0.1], [0.2, 1]])
    np.testing.assert_allclose(read(CRSP, field="RET").numbers(), [[np.nan] * 2, *history.returns])
    assert (
        read(CRSP.replace("TWO", "NEW")).columns == read(CRSP, label="PERMNO").columns == ("10001", "10002")
    )


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("日期,股票代码,收盘,复权因子", (1, 2)),
        ("trade_date,ts_code,close,adj_factor", (1, 2)),
        ("datadate,tic,prccd,ajexdi", (2, 1)),
    ],
)
def test_codes_and_adjustment_factors(read, header, factors):
    rows = "2024-01-15,000001,10,{}\n2024-01-16,000001,6,{}\n2024-01-15,600519,4,1\n2024-01-16,600519,5,1\n"
    history = from_prices(read(f"{header}\n{rows.format(*factors)}"))
    assert (history.assets, history.last_price.tolist()) == (("000001", "600519"), [6, 5])
    np.testing.assert_allclose(history.returns, [[0.2, 0.25]])


@pytest.mark.parametrize(
    ("place", "value", "shown_as", "row"),
    [
        ("A3", 5, "0000", "0005"),
        ("A3", 5, "General", "5"),
        ("A3", "#N/A", "General", "#N/A"),
        ("XFD99999", None, "0.0", "B"),
    ],
)
def test_an_xlsx_workbook_reads_as_it_is_shown(read, place, value, shown_as, row):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for cells in (["asset", "shares"], ["A", 1.5], ["B", 2]):
        book.active.append(cells)
    book.active[place].value, book.active[place].number_format = value, shown_as
    book.save(stream)
    table = read(stream.getvalue(), "book.xlsx")
    assert (table.rows, table.numbers().tolist()) == (("A", row), [[1.5], [2]])


def test_an_opendocument_workbook(read):
    def cell(text):
        if text.startswith("2024-"):
            return f'<table:table-cell office:value-type="date" office:date-value="{text}"/>'
        if text[:1].isdigit():
            return f'<table:table-cell office:value-type="float" office:value="{text}"/>'
        return f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>'

    lines = BLOCKS["spaced"].splitlines()
    rows = "".join(
        f"<table:table-row>{''.join(map(cell, line.split(',')))}</table:table-row>" for line in lines
    )
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Prices">{rows}</table:table></office:spreadsheet>',
        )
    assert_joined(read(stream.getvalue(), "book.ods", sheet="prices"))
