"""The same table, saved in many ways, reads the same."""

import gzip
import io
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rpdsl.errors import DataError

CLEAN = "Date,NA,0005,Nestlé\n2024-01-12,1200.5,20,3.25\n2024-01-15,1210,21.5,3.5\n2024-02-01,1190.25,22,3\n"
DAYS = ("2024-01-12", "2024-01-15", "2024-02-01")
VALUES = [[1200.5, 20, 3.25], [1210, 21.5, 3.5], [1190.25, 22, 3]]
HEADER, *LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(table):
    assert (table.rows, table.columns) == (DAYS, ("NA", "0005", "Nestlé"))
    assert table.numbers().tolist() == VALUES
    assert table.dates.tolist() == [date.fromisoformat(day) for day in DAYS]


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("inside.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped(CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal comma": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN.replace("\n", ";\n"),
    "dots in thousands": EUROPEAN.replace(";12", ";1.2").replace(";11", ";1.1"),
    "spaces in thousands": EUROPEAN.replace("1200,5", "1\u202f200,50 €"),
    "Swiss thousands": CLEAN.replace("1200.5", "CHF 1’200.5"),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"').replace("1210", '"1,210"'),
    "padded": CLEAN.replace(",", " , "),
    "guarded code": CLEAN.replace("0005", '="0005"'),
    "titles": 'Prices, daily\nExported:,2024-02-02\n"A, B and C"\n\n' + CLEAN,
    "footer": CLEAN + "\nSource: a vendor\nAll rights reserved, 2024\n",
    "total": CLEAN + "Total,3600.75,63.5,9.75\n",
    "blank rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "units": "\n".join([HEADER, ",USD,HKD,CHF", *LINES]),
    "groups": ",Banks,,Food\n" + CLEAN,
    "page break": "\n".join([HEADER, LINES[0], "Page 2", HEADER, *LINES[1:]]),
    "fenced": f"```csv\n{CLEAN}```\n",
    "newest first": "\n".join([HEADER, *LINES[::-1]]),
    "shuffled": "\n".join([HEADER, LINES[1], LINES[2], LINES[0]]),
    "repeated row": CLEAN + LINES[1],
    "row counter": "\n".join([f",{HEADER}", *(f"{at},{line}" for at, line in enumerate(LINES))]),
    "no corner": CLEAN.replace("Date,", ""),
    "blank corner": CLEAN.replace("Date", ""),
    "transposed": "\n".join(map(",".join, zip(*(line.split(",") for line in CLEAN.split()), strict=True))),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_reads_as_the_clean_file(read, way):
    assert_clean(read(SAVED[way]))


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y", "%m/%d/%y"),
        *('"%b %d, %Y"', '"%A, %B %d, %Y"', "%Y年%m月%d日", "%d%b%Y", "%d.%m.%y", "%y-%m-%d"),
        *("%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 4:00 PM"),
    ],
)
def test_date_spellings(read, form):
    text = CLEAN
    for day in DAYS:
        text = text.replace(day, date.fromisoformat(day).strftime(form))
    assert_clean(read(text))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("45303", "2024-01-12"),
        ("1705017600", "2024-01-12"),
        ("1705017600000", "2024-01-12"),
        ("202402", "2024-02-29"),
        ("Feb 2023", "2023-02-28"),
        ("2023Q3", "2023-09-30"),
        ("3. März 2024", "2024-03-03"),
        ("03.04.2024", "2024-04-03"),
    ],
)
def test_coded_and_partial_dates(read, written, meant):
    assert read(f"Date,A\n{written},1\n").rows == (meant,)


def test_times_stay_when_a_day_has_several(read):
    table = read("Date,A\n2024-01-12 1:00 PM,2\n2024-01-12 9:30 AM,1\n")
    assert table.rows == ("2024-01-12T09:30:00", "2024-01-12T13:00:00")


def test_ambiguous_dates_ask_for_the_format(read):
    text = "Date,A\n03/04/2024,1\n04/04/2024,2\n05/04/2024,3\n"
    with pytest.raises(DataError, match=r'(?s)line 2: `03/04/2024`.*date_format: "%d/%m/%Y"'):
        read(text)
    assert read(text, date_format="%d/%m/%Y").rows[0] == "2024-04-03"
    assert read(text, date_format="MM/DD/YYYY").rows[0] == "2024-03-04"


def test_ambiguous_numbers_ask_for_the_mark(read):
    text = "asset;shares\nA;1.200\nB;300\n"
    with pytest.raises(DataError, match=r"(?s)line 2.*1\.2 or 1200.*decimal"):
        read(text)
    assert read(text, decimal=",").column("shares").tolist() == [1200, 300]
    assert read(text, decimal=".").column("shares").tolist() == [1.2, 300]
    likely = read('asset,shares\nA,"1,200"\nB,300\n')
    assert likely.column("shares")[0] == 1200
    assert "decimal" in likely.warnings[0]


def test_signs_percentages_and_gaps(read):
    table = read("asset,x\nA,5%\nB,(2.5)\nC,−3\nD,4-\nE,n/a\nF,#N/A N/A\nG,\nH,-$1.5\n")
    np.testing.assert_array_equal(table.column("x"), [0.05, -2.5, -3, -4, np.nan, np.nan, np.nan, -1.5])


def test_a_percent_sign_and_a_percent_unit_count_once(read):
    assert read("asset,x,y\nA,5%,5\n", unit=0.01).numbers().tolist() == [[0.05, 0.05]]


def test_a_guessed_encoding_is_said_and_can_be_set(read):
    content = "asset,shares\nŁódź,1\n".encode("cp1250")
    assert "encoding" in read(content).warnings[0]
    table = read(content, encoding="cp1250")
    assert (table.rows, table.warnings) == (("Łódź",), ())


def test_workbook(read):
    rows = [[datetime.fromisoformat(day), *values] for day, values in zip(DAYS, VALUES, strict=True)]
    content = workbook(About=[["Read me"]], Prices=[["Title"], [], HEADER.split(","), *rows], B=[["x"]])
    assert_clean(read(content, "book.xlsx"))
    assert_clean(read(content, "book.xlsx", sheet="prices"))
    assert_clean(read(content, "book.xlsx", sheet=2))
    with pytest.raises(DataError, match="did you mean `Prices`"):
        read(content, "book.xlsx", sheet="Price")


def test_a_workbooks_numbers_keep_their_point_beside_text_with_commas(read):
    content = workbook(One=[[None, "asset", "x"], [None, "A", 1.234], [None, "B", "2,5"]])
    assert read(content, "book.xlsx").column("x").tolist() == [1.234, 2.5]


@pytest.mark.parametrize("indexed", [True, False])
def test_parquet(read, indexed):
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(DAYS, name="Date"), HEADER.split(",")[1:])
    assert_clean(read((frame if indexed else frame.reset_index()).to_parquet(), "table.parquet"))


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("\n".join(LINES), "no header"),
        ("AAPL,300\nMSFT,200\n", "no header"),
        ("sector\nHealth Care\nReal Estate\nEnergy\n", "only one column"),
        (CLEAN.replace("1210", "1,210"), "line 3 has 5 cells"),
        (CLEAN.replace("1210", '"1210'), "line 3: a quote is never closed"),
        (CLEAN.replace("1210", "12l0"), r"row 2024-01-15 \(line 3\), column NA: `12l0`"),
        (CLEAN.replace("01-15", "02-30"), "line 3: `2024-02-30` is not a date"),
        (CLEAN.replace("2024-01-15", ""), "line 3: the date is missing"),
        (CLEAN.replace("01-15", "01-12"), "comes twice"),
        (CLEAN.replace("0005", "NA"), "two different columns named `NA`"),
        ("Date,A\n13/01/2024,1\n01/14/2024,2\n", "not a date like the others"),
        ("asset,shares\nA,1\nB,2\nA,1\n", "`A` labels both line 2 and line 4"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
    ],
)
def test_faults_are_named(read, content, says):
    with pytest.raises(DataError, match=says):
        read(content).numbers()
