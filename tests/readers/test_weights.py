"""One made-up fund, three parts AAA to one part BRK-B, laid out as different fund houses lay theirs out."""

import pytest

from rpdsl.errors import DataError
from rpdsl.readers.holdings.weights import read_weights
from rpdsl.readers.sources import Sources

ASSETS = ("AAA", "BRK-B", "CCC")
LAYOUTS = {
    "asset classes": """\
Example ETF
Fund Holdings as of,"Jul 26, 2024"
Stock,"-"
Cash,"-"

Ticker,Name,Sector,Asset Class,Market Value,Weight (%)
"AAA","A INC","Financials","Equity","7,470.00","74.70"
"BRKB","B INC","Financials","Equity","2,490.00","24.90"
"XTSLA","TREASURY SL AGENCY","Cash and/or Derivatives","Money Market","30.00","0.30"
"USD","USD CASH","Cash and/or Derivatives","Cash","10.00","0.10"
"ESU4","INDEX SEP 24","Cash and/or Derivatives","Futures","0.00","0.00"

"Holdings may change."
""",
    "cash known by its name": """\
Fund Name:,Example Trust
Ticker Symbol:,EXT
Holdings:,As of 26-Jul-2024

Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
A INC,AAA,000000AA1,2000001,74.7,-,100,USD
B INC CL B,BRK.B,000000BB2,2000002,24.9,-,100,USD
US DOLLAR,-,999USDZ92,-,0.2,-,20,USD
US GOV MONEY MARKET CLASS,-,900QSGII3,-,0.21,-,21,USD
INDEX EMINI FUT SEP24,ESU4,ADI000001,-,-0.01,-,1,USD
""",
    "a table for each asset class": """\
Holdings details

Equity,as of 06/30/2024

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,COUNTRY,MARKET VALUE*,SHARES
,2000001,A Inc,AAA,74.70%,US,"$7,470.00","100"
,2000002,B Inc,BRK.B,24.90%,US,"$2,490.00","100"
,2000003,Tiny Inc,TINY,<0.01%,US,"$0.10","1"

Short-term reserves,as of 06/30/2024

,SEDOL,HOLDINGS,% OF FUNDS*,FACE AMOUNT
,---,Treasury Bill,0.40%,"$40.00"
""",
    "the fund's own ticker first": """\
Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class of Shares,Date
CCC,000000AA1,AAA ,"1,000","7,470.00",74.7,A Inc,Common Stock,07/26/2024
CCC,000000BB2,BRK/B ,"1,000","2,490.00",24.9,B Inc,Common Stock,07/26/2024
CCC,CASHUSD00,-CASH- ,40,40.00,0.4,Cash/Receivables/Payables,Currency,07/26/2024
""",
    "a money fund with no ticker": """\
date,fund,company,ticker,cusip,shares,market value ($),weight (%)
07/26/2024,EXK,"A INC",AAA UW,000000AA1,"1,000","$7,470.00",74.70%
07/26/2024,EXK,"B INC",BRK/B,000000BB2,"1,000","$2,490.00",24.90%
07/26/2024,EXK,"FS TRSY OBLIG INST 468",,X9USD0001,"40","$40.00",0.40%
"Read the prospectus, which has the risks, before you invest."
""",
    "German": "Emittententicker;Name;Anlageklasse;Gewichtung (%)\nAAA;A;Aktien;74,70\nBRKB;B;Aktien;24,90\n"
    "EUR;EUR CASH;Barmittel;0,40\n",
    "fractions and a total": "asset,weight\nAAA,0.75\nBRK-B,0.25\nTotal,1\n",
    "unknown headings": "what,how much\nAAA,75%\nBRK-B,25%\n",
    "no headings": "AAA,75\nBRK-B,25\n",
    "market values": "Ticker,Shares,Market Value\nAAA,5,7500\nBRK-B,9,2500\n",
    "a column for each asset": "AAA,BRK-B\n0.75,0.25\n",
}


@pytest.fixture
def weights(tmp_path):
    def save_and_read(text, assets=ASSETS, **options):
        (tmp_path / "w.csv").write_text(text, encoding="utf-8")
        return read_weights(Sources(tmp_path), "w.csv", assets, **options)

    return save_and_read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_weights(weights, layout):
    found = weights(LAYOUTS[layout])
    assert found.weights == pytest.approx({"AAA": 0.75, "BRK-B": 0.25})
    assert found.warnings == ()


def test_it_says_what_it_dropped_and_rescaled(weights):
    notes = weights(LAYOUTS["asset classes"]).notes
    assert "w.csv: left out cash and derivatives: XTSLA, USD, ESU4" in notes
    assert "w.csv: rescaled the weights from 99.60% to 100%" in notes


def test_a_constituent_that_the_market_lacks_must_be_ignored(weights):
    text = "Ticker,Name,Weight\nAAA,A,60\nCCC,C,20\nCOWS,Cash Cows ETF,20\n"
    with pytest.raises(DataError, match=r'(?s)COWS, which the market does not \(20.00%.*ignore: \["COWS"\]'):
        weights(text)
    for ignore in (["cows"], ["*"]):
        assert weights(text, ignore=ignore).weights == pytest.approx({"AAA": 0.75, "CCC": 0.25})


def test_the_weight_of_an_asset_whose_prices_stopped_is_spread(weights):
    found = weights("Ticker,Weight\nAAA,60\nCCC,20\nGONE,20\n", stale=["GONE"])
    assert found.weights == pytest.approx({"AAA": 0.75, "CCC": 0.25})
    assert "GONE, whose prices have stopped" in found.warnings[0]


def test_an_asset_of_the_market_stays_whatever_its_class(weights):
    assert weights("asset,type,weight\nAAA,Equity,90\nCCC,Cash,10\n").weights["CCC"] == pytest.approx(0.1)


def test_one_of_several_columns_must_be_named(weights):
    text = "asset,cautious,bold\nAAA,20,90\nCCC,80,10\n"
    with pytest.raises(DataError, match="column:"):
        weights(text)
    assert weights(text, column="Bold").weights == pytest.approx({"AAA": 0.9, "CCC": 0.1})


@pytest.mark.parametrize(
    ("rows", "warning"),
    [("AAA,7\nCCC,6\n", "add up to 13.0%"), ("AAA,60\nAAA,40\n", "added up the rows of AAA")],
)
def test_a_doubtful_list_gets_a_warning(weights, rows, warning):
    assert warning in weights(f"Ticker,Weight\n{rows}").warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"), [("AAA,50\nCCC,-50\n", "cannot be rescaled"), ("AAA,50\nCCC,\n", "CCC is blank")]
)
def test_faulty_weights_are_refused(weights, rows, message):
    with pytest.raises(DataError, match=message):
        weights(f"Ticker,Weight\n{rows}")
