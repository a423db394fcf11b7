"""Vendors' layouts of chains, histories and rates. Every file here is made up."""

import datetime as dt

import pytest

from closebell.errors import InputError
from closebell.readers import Settings, Source, read_curve, read_history, read_market, read_quotes

DAY, NEXT_DAY, MARCH = dt.date(2025, 2, 13), dt.date(2025, 2, 14), dt.date(2025, 3, 21)
PAIR = [("QQQ", MARCH, 500, "call", 12.5, 12.75), ("QQQ", MARCH, 500, "put", 9.25, 9.5)]

CHAINS = {
    "cboe of 2019": """QQQ (Invesco QQQ),501.5,-1.2
Feb 13 2025 @ 16:15 ET,Bid,501.4,Ask,501.6
Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask
03/21/2025,QQQ250321C00500000,12.5,12.75,500.000,QQQ250321P00500000,9.25,9.5
""",
    "cboe of 2011": """QQQ (INVESCO QQQ),501.5,-1.2,
Feb 13 2025 @ 16:15 ET,
Calls,Bid,Ask,Puts,Bid,Ask,
25 Mar 500.00 (QQQ2521C500-E),12.5,12.75,25 Mar 500.00 (QQQ2521O500-E),9.25,9.5,
""",
    "sides as prefixes": """[QUOTE_DATE], [TICKER], [UNDERLYING_LAST], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], \
[P_BID], [P_ASK]
2025-02-13, QQQ, 501.5, 2025-03-21, 12.5, 12.75, 500, 9.25, 9.5
""",
    "sides in camel case": """ticker,stkPx,expirDate,strike,pBidPx,pAskPx,cBidPx,cAskPx,trade_date
QQQ,501.5,3/21/2025,500,9.25,9.5,12.5,12.75,2/13/2025
""",
    "whole symbols called roots": """underlying,underlying_last,optionroot,type,expiration,quotedate,strike,bid,ask
QQQ,501.5,QQQ250321C00500000,call,03/21/2025,02/13/2025,500,12.5,12.75
QQQ,501.5,QQQ250321P00500000,put,03/21/2025,02/13/2025,500,9.25,9.5
""",
    "a second column of symbols": """date,symbol,spot,contractID,bid,ask
2025-02-13,QQQ,501.5,QQQ250321C00500000,12.5,12.75
2025-02-13,QQQ,501.5,QQQ250321P00500000,9.25,9.5
""",
    "strikes in thousandths": """date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,spot
20250213,QQQ 250321C500000,20250321,C,500000,12.5,12.75,501.5
20250213,QQQ 250321P500000,20250321,P,500000,9.25,9.5,501.5
""",
    "strikes that were divided again": """date,ticker,exdate,cp_flag,strike_price,best_bid,best_offer,spot
20250213,QQQ,20250321,C,500,12.5,12.75,501.5
20250213,QQQ,20250321,P,500,9.25,9.5,501.5
""",
    "facts in titles and groups": """Underlying: QQQ,Spot: 501.5,Date: 2025-02-13
Exp. Date,Bid,Ask,Strike,Bid,Ask
"March 21, 2025",,,,,
Mar 21,12.5,12.75,500,9.25,9.5
""",
}
NSE = """CALLS,,PUTS
,OI,BID,ASK,STRIKE,BID,ASK,OI,
,"1,20,500","1,010.50","1,012.00","22,000.00",4.10,4.20,-,
,75,120.00,121.00,"23,000.00",-,115.00,150,
"""


def options(table):
    return table.frame.select("underlying", "expiry", "strike", "right", "bid", "ask").rows()


@pytest.mark.parametrize("content", CHAINS.values(), ids=CHAINS)
def test_every_layout_gives_the_same_chain(file, content):
    table = read_quotes(file(content))
    assert options(table) == PAIR
    assert table.frame.select("spot", "date").unique().rows() == [(501.5, DAY)]
    assert set(table.frame["root"]) <= {"QQQ", None}


def test_yfinance_has_only_its_last_trades_for_a_date(file):
    table = read_quotes(
        file(
            "contractSymbol,lastTradeDate,strike,bid,ask\n"
            "QQQ250321C00500000,2025-02-13 20:59:00+00:00,500.0,12.5,12.75\n"
            "QQQ250321P00500000,2025-01-06 15:00:00+00:00,500.0,9.25,9.5\n"
        )
    )
    assert (options(table), table.last_trade) == (PAIR, DAY)
    assert ["row 3" in warning and "may be stale" in warning for warning in table.warnings] == [True]


def test_nse_names_the_underlying_and_expiry_in_the_files_name(tmp_path):
    (path := tmp_path / "option-chain-ED-NIFTY-21-Mar-2025.csv").write_text(NSE)
    assert options(read_quotes(path)) == [
        ("NIFTY", MARCH, 22000, "call", 1010.5, 1012),
        ("NIFTY", MARCH, 22000, "put", 4.1, 4.2),
        ("NIFTY", MARCH, 23000, "call", 120, 121),
        ("NIFTY", MARCH, 23000, "put", None, 115),
    ]


def test_an_expiry_that_a_chain_lacks_is_asked_for(file):
    with pytest.raises(InputError, match=r"no 'expiry' column.*expiry = 2024-03-15"):
        read_quotes(file(NSE))
    assert set(read_quotes(Source(file(NSE), Settings(expiry=MARCH))).frame["expiry"]) == {MARCH}


def test_prices_tell_the_calls_from_the_puts_and_a_title_may_not_contradict_them(file):
    puts_first = "Bid,Ask,Strike,Bid,Ask\n1,2,90,11,12\n11,12,110,1,2\n"
    frame = read_quotes(Source(file(puts_first), Settings(expiry=MARCH))).frame
    assert frame.filter(right="call")["bid"].to_list() == [11, 1]
    with pytest.raises(InputError, match="row 1: the calls are said to come first"):
        read_quotes(Source(file("Calls,,Puts\n" + puts_first), Settings(expiry=MARCH)))


def test_deribit_prices_in_coin_are_converted_at_the_forward(file):
    header = "instrument_name,spot_ref,best_bid_price,best_ask_price,underlying_price\n"
    table = read_quotes(file(header + "BTC-21MAR25-90000-C,79000,0.0625,0.125,80000\n"))
    assert options(table) == [("BTC", MARCH, 90000, "call", 5000, 10000)]
    assert table.frame.select("instrument", "spot").row(0) == ("european", 79000)


def test_days_under_an_unknown_heading_never_pass_for_one(file):
    path = file("snap,symbol,bid,ask\n2025-02-13,QQQ250321C00500000,1,2\n2025-02-14,QQQ250321C00500000,3,4\n")
    with pytest.raises(InputError, match=r"column 'snap'.*date = \"snap\""):
        read_quotes(path)
    assert read_quotes(Source(path, Settings(columns={"date": "snap"}))).frame["date"].to_list() == [DAY, NEXT_DAY]


HISTORIES = {
    "yahoo": (None, "Date,Open,High,Low,Close,Adj Close\n2025-02-13,1,1,1,10.5,10\n2025-02-14,1,1,1,11,10.5\n"),
    "yahoo's page": (
        None,
        "Date\tOpen\tClose*\nFeb 14, 2025\t1\t11\nFeb 14, 2025\t0.25 Dividend\nFeb 13, 2025\t1\t10.5\n",
    ),
    "yfinance": (None, "Price,Close,High\nTicker,QQQ,QQQ\nDate,,\n2025-02-13,10.5,12\n2025-02-14,11,12\n"),
    "nasdaq": (
        None,
        "Date,Close/Last,Open,High,Low\n02/17/2025,$11,0,0,0\n02/14/2025,$11,1,1,1\n02/13/2025,$10.50,1,1,1\n",
    ),
    "fred": ("NASDAQ100", "DATE,NASDAQ100\n2025-02-12,.\n2025-02-13,10.5\n2025-02-14,11\n"),
    "investing": (None, '"Date","Price","Change %"\n"Feb 14, 2025","11","4.8%"\n"Feb 13, 2025","10.5","0%"'),
    "investing in german": (None, '"Datum","Zuletzt"\n"14.02.2025","11,00"\n"13.02.2025","10,50"\n'),
    "stooq": ("QQQ.US", "<TICKER>,<DATE>,<TIME>,<CLOSE>\nQQQ.US,20250213,000000,10.5\nQQQ.US,20250214,000000,11\n"),
    "a saved series": ("QQQ", ",QQQ\n2025-02-13 00:00:00-05:00,10.5\n2025-02-14 00:00:00-05:00,11\n"),
    "numbered rows": ("QQQ", ",Date,QQQ\n0,2025-02-13,10.5\n1,2025-02-14,11\n"),
    "unix times": (None, "time,open,close\n1739457000,1,10.5\n1739543400,1,11\n"),
    "quantmod": ("QQQ", "Index,QQQ.Open,QQQ.Close,QQQ.Adjusted\n2025-02-13,1,10.5,9\n2025-02-14,1,11,9\n"),
    "flattened": ("QQQ", "Date,Adj Close_QQQ,Close_QQQ,Low_QQQ\n2025-02-13,9,10.5,1\n2025-02-14,9,11,1\n"),
    "a value and its volume": ("Value", "Date,Value,Volume\n2025-02-13,10.5,7\n2025-02-14,11,7\n"),
}


@pytest.mark.parametrize(("series", "content"), HISTORIES.values(), ids=HISTORIES)
def test_every_layout_gives_the_same_closes(file, series, content):
    frame = read_history(file(content)).frame
    assert frame.select("series", "date", "close").rows() == [(series, DAY, 10.5), (series, NEXT_DAY, 11)]


def test_a_first_close_is_never_taken_for_the_header(file):
    with pytest.raises(InputError, match=r"row 1: .*add a row of column names"):
        read_history(file("2025-02-13 16:00,10.5\n2025-02-14 16:00,11\n"))


def test_adjusted_closes_show_a_split_in_the_plain_ones(file):
    path = file("Date,Close,Adj Close\n2025-02-13,50,40\n2025-02-14,41,41\n")
    (warning,) = read_history(path).warnings
    assert "row 3, column 'Close': '41' follows a split" in warning
    adjusted = read_history(Source(path, Settings(columns={"close": "Adj Close"})))
    assert (adjusted.frame["close"].to_list(), adjusted.warnings) == ([40, 41], ())


CURVES = {
    "h.15": (
        '"Series Description","Swap with maturity of two year.","3-month deposit"\n'
        '"Unit:","Percent:_Per_Year","Percent:_Per_Year"\n'
        '"Time Period","RIFLDIY02_N.B","RILSPDEPM03_N.B"\n2025-02-12,ND,NC\n2025-02-13,4.1,4.35\n',
        ["deposit", "swap"],
    ),
    "fred": ("observation_date,DGS2,DGS3MO\n2025-02-13,4.1,4.35\n", ["par", "par"]),
    "swaps by row": ("Date,Term,Swap Rate (%)\n2025-02-13,3 months,4.35\n2025-02-13,2 yr,4.1\n", ["swap", "swap"]),
}


@pytest.mark.parametrize(("content", "bases"), CURVES.values(), ids=CURVES)
def test_every_layout_gives_the_same_rates(file, content, bases):
    frame = read_curve(file(content)).frame
    assert frame.select("date", "tenor", "rate").rows() == [(DAY, "3M", 0.0435), (DAY, "2Y", 0.041)]
    assert frame["basis"].to_list() == bases


def test_a_heading_may_give_the_unit_of_the_tenors(file):
    assert read_curve(file("Maturity (years),rate\n0.25,0.04\n2,0.04\n")).frame["tenor"].to_list() == ["0.25Y", "2Y"]


def test_a_market_in_percent_and_of_several_days(file):
    path = file("Date,Ticker,Last Price,Rate (%),Implied Vol\n2025-02-13,A,10,0.2,25%\n2025-02-14,A,11,0.3,26%\n")
    table = read_market(Source(path, as_of=DAY), ["sigma"])
    assert (table.frame.select("spot", "r", "sigma").rows(), table.warnings) == ([(10, 0.002, 0.25)], ())
