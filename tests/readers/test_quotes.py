from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import read_quotes

MARCH, TODAY = date(2025, 3, 21), date(2025, 1, 6)
CBOE = """
Some Index,Last: 2250.125,Change:  -3.5
"Date: January 6, 2025 at 4:15 PM EST",Bid: 2249,Ask: 2251,Size: 1*1,"Volume: 1,000"
Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV
Fri Mar 21 2025,RUT250321C02200000,9,110.5,112,0.2,2200.00,RUT250321P02200000,9,0,0.05,0
Fri Mar 21 2025,RUTW250321C02200000,9,113,111,0.2,2200.00,RUTW250321P02200000,9,,41,0
"""


def test_cboe_table(file):
    table = read_quotes(file(CBOE))
    assert table.frame.rows() == [
        ("RUT", "RUT", "european", MARCH, 2200, "call", 110.5, 112, 2250.125, TODAY, 5),
        ("RUT", "RUT", "european", MARCH, 2200, "put", 0, 0.05, 2250.125, TODAY, 5),
        ("RUT", "RUTW", "european", MARCH, 2200, "call", 113, 111, 2250.125, TODAY, 6),
        ("RUT", "RUTW", "european", MARCH, 2200, "put", None, 41, 2250.125, TODAY, 6),
    ]
    assert table.warnings == ()


def test_an_adjusted_root_keeps_out_of_the_chain(file):
    frame = read_quotes(file(CBOE.replace("RUTW", "RUT1"))).frame
    assert frame.select("underlying", "spot").rows()[1:3] == [("RUT", 2250.125), ("RUT1", None)]


def test_a_side_may_be_empty(file):
    content = "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n03/04/2025,A250304C00005000,1,2,5,,,\n"
    assert read_quotes(file(content)).frame["right"].to_list() == ["call"]


def test_what_is_printed_reads_back(file):
    frame = read_quotes(file(CBOE)).frame.drop("_line")
    assert frame.height and read_quotes(file(frame.write_csv())).frame.drop("_line").equals(frame)


def test_plain_chain_says_only_what_the_file_does(file):
    frame = read_quotes(file("expiry,strike,type,bid,ask\n2025-03-21,100,C,1,N/A\n")).frame
    assert frame.rows() == [(None, None, None, MARCH, 100, "call", 1, None, None, None, 2)]
    assert [str(kind) for kind in frame.dtypes[:3] + frame.dtypes[-3:-1]] == ["String"] * 3 + ["Float64", "Date"]


def test_plain_chain_by_symbol(file):
    frame = read_quotes(file("symbol,bid,ask,underlying_price,date\nABC250321P00100000,1,2,99,2025-01-06\n")).frame
    assert frame.rows() == [("ABC", "ABC", "american", MARCH, 100, "put", 1, 2, 99, TODAY, 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CBOE.replace("110.5", "x"), "row 5, column 'Bid': 'x' is not a number"),
        (CBOE.replace("2250.125", "soon"), "row 2, column 'Last': 'soon' is not a number"),
        (CBOE.replace("RUT250321P02200000", "RUT250321P02300000"), "row 5, column 'Strike'.*contradicts"),
        (CBOE.replace("RUT250321P", "RUT250321C"), "does not belong among the puts"),
        ("expiry,strike,right,bid\n2025-03-21,100,call,1\n", "no 'ask' column"),
        ("expiry,strike,right,bid,ask\n2025-03-21,,call,1,2\n", "column 'strike'"),
        ("instrument,expiry,strike,right,bid,ask\nasian,2025-03-21,1,call,1,2\n", "'asian' is neither european"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_quotes(file(content))
