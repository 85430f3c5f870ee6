"""What may be opened, how much of it, and that any content gives a table or a DataError."""

import gzip
import hashlib
import io
import os
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from rpdsl import limits
from rpdsl.errors import DataError
from rpdsl.estimators.history import from_prices, from_returns, to_returns
from rpdsl.readers.sources import Sources

TEXT = "Date,A\n2024-01-12,1\n2024-01-15,2\n"
FUZZ_RUNS = int(os.environ.get("RPDSL_FUZZ_RUNS", "1500"))


@pytest.fixture
def root(tmp_path):
    for name in ("root/in.csv", "root/linked/in.csv", "root-other/out.csv", "out.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(TEXT)
    (tmp_path / "root/linked/out.csv").symlink_to(tmp_path / "out.csv")
    (tmp_path / "root/up").symlink_to(tmp_path)
    return tmp_path / "root"


@pytest.mark.parametrize(
    "path",
    [
        *("../out.csv", "..\\out.csv", "../root-other/out.csv", "{outside}/out.csv", "../absent.csv"),
        *("../*.csv", "{outside}/*.csv", "up/out.csv", "up/*.csv", "linked/out.csv", "linked/*.csv"),
    ],
)
def test_data_root_holds(root, path):
    sources = Sources(root, data_root=root)
    with pytest.raises(DataError, match="outside data_root"):
        sources.read(path.format(outside=root.parent))
    assert not sources.files


def test_data_root_allows_what_is_inside_and_the_callers_inputs(root, monkeypatch):
    monkeypatch.chdir(root.parent)
    sources = Sources(root / "linked", {"x": "out.csv"}, data_root=root)
    assert sources.read("../in.csv").columns == sources.input("x").columns == ("A",)
    digest = hashlib.sha256((root / "in.csv").read_bytes()).hexdigest()
    assert sources.files == {str(root / "in.csv"): digest, str(root.parent / "out.csv"): digest}
    assert sources.read("../in.csv") is sources.read("../in.csv")


@pytest.mark.parametrize(
    ("path", "says"),
    [
        ("file:///prices.csv", "only local files"),
        ("pipe", "device or a pipe"),
        ("linked", "is a folder"),
        ("inn.csv", "did you mean `in.csv`"),
        ("*.tsv", "no file matches"),
        ("*/in.csv", "folder's name"),
        ("a\0b", "cannot read"),
        ("x" * 5000, "cannot read"),
    ],
)
def test_what_is_not_a_file(root, path, says):
    os.mkfifo(root / "pipe")
    with pytest.raises(DataError, match=says):
        Sources(root).read(path)


def test_inputs_that_are_not_tables(tmp_path):
    sources = Sources(tmp_path, {"prices": np.ones((2, 2))})
    with pytest.raises(DataError, match="DataFrame"):
        sources.input("prices")
    with pytest.raises(DataError, match="did you mean `prices`"):
        sources.input("price")


def workbook_bytes(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer)
    return buffer.getvalue()


def test_limits(read, monkeypatch, tmp_path):
    frame = pd.DataFrame(np.ones((60, 2)), columns=["A", "B"])
    sparse = "date,ticker,price\n" + "".join(f"2024-01-{day + 10},S{day % 11},1\n" for day in range(20))
    monkeypatch.setattr(limits, "TABLE_CELLS", 100)
    for content in (frame.to_csv(), frame.to_parquet(), workbook_bytes(frame), sparse):
        with pytest.raises(DataError, match="limit of 100 cells"):
            read(content)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    for content in (b"1" * 1001, gzip.compress(b"1" * 1001)):
        with pytest.raises(DataError, match="limit of 0.001 MB"):
            read(content)
    monkeypatch.setattr(limits, "FILES_IN_PATTERN", 0)
    with pytest.raises(DataError, match="limit of 0 files"):
        Sources(tmp_path).read("*.csv")


def test_text_is_read_without_the_heavy_libraries(root):
    script = (
        "import sys; from rpdsl.estimators import history, moments; from rpdsl.readers import sources;"
        "history.from_prices(sources.Sources('.').read('in.csv'));"
        "print(*{'pandas', 'pyarrow', 'openpyxl', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).strip() == ""


SEEDS = [
    "Date,A,B\n2024-01-12,1.5,2\n2024-01-15,,3\n2024-01-16,2,4\n2024-01-17,2,5\n",
    "sep=;\nDatum;Schluss;Volumen\n13.01.24;1.200,5;3\n12.01.24;1.100,5;4\n",
    "Price,Close,Close,Adj Close,Adj Close\nTicker,A,B,A,B\nDate,,,,\n1/13/2024,1,2,3,4\n1/14/2024,1,2,3,4\n",
    "date,ticker,price\n2024-01-12 10:00,A,1\n2024-01-12,B,$2\n2024-01-15,A,3\n2024-01-15,B,4\n",
    'Title\n\nasset,shares,sector\n,pcs,\nA,"1,200",Oil\nB,5%,Gas\nTotal,1200,\n',
    " Monthly\n,A,B\n199901,1,-99.99\n199902,1,2\n199903,1,2\n\n Annual\n,A,B\n1999,1,2\n",
    "asset,2024-01-12,12 Jan 2023\nA.Close,1,2\nA.Open,3,4\n",
]
PIECES = [
    *',;\t|"\n\r .-/:%()#\0é²٣０€',
    *("", "inf", "1e308", "1e-320", "nan", "0", "Date", "Close", "ticker", "Total", "99999", "0000-00-00"),
    *("2024-01-12", "31/12/99", "25:61", "Jan", "9" * 30, "\n\n", "Adj Close", "year", "USD", "shares"),
]
OPTIONS = [
    *({}, {}, {}, {}, {"field": "Close"}, {"decimal": ","}, {"unit": 1e300}, {"drop": ["A"]}, {"sheet": 2}),
    *({"columns": ["Close"]}, {"date_format": "%d/%m/%Y"}, {"date_format": "%d%d("}, {"start": "2024-01"}),
    *({"encoding": "utf-16"}, {"encoding": "hex"}, {"end": "A"}, {"drop": ["Close", "price"]}),
]


def mutated(text, draw):
    for _ in range(draw.randint(1, 5)):
        rows = [line.split(",") for line in text.split("\n")]
        row, at = draw.choice(rows), draw.randrange(len(text) + 1)
        match draw.randrange(5):
            case 0:
                row[draw.randrange(len(row))] = draw.choice(PIECES)
            case 1:
                rows.insert(draw.randrange(len(rows)), row)
            case 2:
                rows.remove(row)
            case 3:
                rows = [cells[:1] + cells[2:] if at % 2 else cells[::-1] for cells in rows]
            case 4:
                rows = [[text[:at] + draw.choice(PIECES) + text[at + draw.randrange(6) :]]]
        text = "\n".join(map(",".join, rows))
    return text


@pytest.mark.filterwarnings("error")
def test_any_content_gives_a_table_or_a_data_error(read):
    draw = random.Random(1)
    frame = pd.read_csv(io.StringIO(SEEDS[0]), index_col=0, parse_dates=True)
    packed = [frame.to_parquet(), workbook_bytes(frame), gzip.compress(SEEDS[0].encode(), mtime=0)]
    histories = 0
    for run in range(FUZZ_RUNS):
        content = mutated(draw.choice(SEEDS), draw).encode(draw.choice(["utf-8"] * 5 + ["utf-16"]))
        if run % 10 == 0:
            damaged = bytearray(draw.choice([*packed, content + b" "]))
            damaged[draw.randrange(len(damaged))] = draw.randrange(256)
            content = bytes(damaged)
        try:
            table = read(content, **draw.choice(OPTIONS))
            assert table.values.shape == (len(set(table.rows)), len(set(table.columns))), content
            make = draw.choice([from_prices, from_returns, lambda *_, t=table: from_returns(to_returns(t))])
            history = make(table, None, draw.choice(["drop_rows", "drop_assets", "carry"]))
        except DataError:
            continue
        assert history.returns.size and np.isfinite(history.returns).all(), content
        histories += 1
    assert histories > FUZZ_RUNS / 20
