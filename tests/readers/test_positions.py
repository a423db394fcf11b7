from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import listed_style, read_positions

PLAIN = "id,book,underlying,instrument,right,strike,expiry,quantity,multiplier\n"
MARCH = date(2025, 3, 21)
BROKER = """"Positions for account Joint ...987 as of 05:00 PM ET, 2025/01/06"

"Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)","Asset Type",
"BF/B","BROWN FORMAN","2,500","$90,000.00","Equity",
"QQQ","INVESCO QQQ","7","$3,640.00","ETFs & Closed End Funds",
"QQQ 03/21/2025 512.50 C","CALL QQQ","-4","-$800.00","Option",
"NDXP 03/21/2025 20000.00 P","PUT NDX","1","$900.00","Option",
"912797ZZ9","US TREASURY BILL","10,000","$9,900.00","Fixed Income",
"SWVXX","MONEY FUND","500","$500.00","Cash and Money Market",
"Cash & Cash Investments","--","--","$100.00","Cash and Money Market",
"Account Total","","--","$104,240.00","--",
"""


def test_plain_layout(file):
    table = read_positions(
        file(PLAIN + "007,a,ABC,American,P,95.5,2025-03-21,-2,100\n7,,ABC,Equity,,,,0,\nx,b,ABC,Swaption,,,,1,\n")
    )
    assert table.frame.columns == [*PLAIN.strip().replace("underlying", "underlying,root").split(","), "_line"]
    assert table.frame.rows() == [
        ("007", "a", "ABC", None, "american", "put", 95.5, MARCH, -2, 100, 2),
        ("7", "", "ABC", None, "stock", None, None, None, 0, 1, 3),
        ("x", "b", "ABC", None, "swaption with no maturity", None, None, None, 1, 1, 4),
    ]
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("symbol", "contract"),
    [
        ("SPXW250321P04450000", ("SPX", "SPXW", "european", "put", 4450, MARCH, 100)),
        ("F     250321C00012130", ("F", "F", "american", "call", 12.13, MARCH, 100)),
        ("oex 03/21/2025 2500.00 c", ("OEX", "OEX", "american", "call", 2500, MARCH, 100)),
        ("BRKB250321C00400000", ("BRK.B", "BRKB", "american", "call", 400, MARCH, 100)),
        ("BRK/B", ("BRK.B", None, "stock", None, None, None, 1)),
        ("CASH", ("CASH", None, "stock", None, None, None, 1)),
        ("912797ZZ9", ("912797ZZ9", None, "bond", None, None, None, 1)),
        ("SWVXX", ("SWVXX", None, "mutual fund", None, None, None, 1)),
    ],
)
def test_a_symbol_stands_for_the_contract(file, symbol, contract):
    table = read_positions(file(f"symbol,quantity\n{symbol},3\n"))
    assert table.frame.drop("book", "quantity", "_line").row(0) == (symbol, *contract)
    assert table.warnings == ()


def test_the_file_overrides_what_is_listed(file):
    frame = read_positions(file("symbol,instrument,quantity,multiplier\nSPY250321C00450000,european,1,10\n")).frame
    assert frame.select("instrument", "multiplier").row(0) == ("european", 10)


def test_an_adjusted_contract_is_not_the_standard_one(file):
    table = read_positions(file("underlying,symbol,quantity\nSPY,SPY1250321C00450000,1\n"))
    assert table.frame.select("underlying", "root").row(0) == ("SPY1", "SPY1")
    assert "adjusted" in table.warnings[0]


def test_schwab_export(file):
    table = read_positions(file(BROKER))
    assert table.frame.select("underlying", "instrument", "strike", "quantity", "multiplier", "_line").rows() == [
        ("BF.B", "stock", None, 2500, 1, 4),
        ("QQQ", "stock", None, 7, 1, 5),
        ("QQQ", "american", 512.5, -4, 100, 6),
        ("NDX", "european", 20000, 1, 100, 7),
        ("912797ZZ9", "bond", None, 10000, 1, 8),
        ("SWVXX", "money_market", None, 500, 1, 9),
    ]
    assert table.warnings == ()


def test_without_ids_or_instruments(file):
    rows = "SPX,call,5000,2025-03-21,1\nABC,put,9.5,2025-03-21,1\nABC,,,,1\nABC,,,,2\nABC,,,,3\n"
    table = read_positions(file("underlying,type,strike,expiry,quantity\n" + rows))
    assert table.frame.select("id", "instrument", "multiplier").rows() == [
        ("SPX 2025-03-21 5000 call", "european", 1),
        ("ABC 2025-03-21 9.5 put", "american", 1),
        ("ABC", "stock", 1),
        ("ABC #2", "stock", 1),
        ("ABC #3", "stock", 1),
    ]
    assert "row 2, column 'underlying': the option on 'SPX' has no exercise style" in table.warnings[0]


def test_a_side_column_gives_the_sign(file):
    frame = read_positions(file("symbol,side,quantity\nA,Short,5\nB,long,5\nC,sell,-5\n")).frame
    assert frame["quantity"].to_list() == [-5, 5, -5]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("symbol,quantity,boook\nA,1,x\n", "column 'boook': this column is not used; if it means 'book'"),
        (PLAIN + "1,,A,american,call,5,2025-03-21,1,\n", "has no multiplier, so it takes 1"),
        (PLAIN + "1,,ABC,stock,,,,1,\n2,,A.BC,stock,,,,1,\n", "row 3, column 'underlying': 'A.BC' is spelled almost"),
        (PLAIN + "1,,ABC,stock,,,,1,\n2,,abc,stock,,,,1,\n", "row 3, column 'underlying': 'abc' is taken for 'ABC'"),
        ("symbol,quantity\nA,1\nTOTAL,1\n", "row 3, column 'quantity': '1' is taken for a total"),
    ],
)
def test_warnings(file, content, warning):
    (found,) = read_positions(file(content)).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            PLAIN + "1,,A,stock,,,,1,\n1,,B,stock,,,,1,\n",
            r"row 3, column 'id': the id '1' is used twice .first in row 2",
        ),
        (PLAIN + ",,A,stock,,,,1,\n", "column 'id'"),
        (PLAIN + "1,,,stock,,,,1,\n", "column 'underlying'"),
        (PLAIN + "1,,A,stock,,5,,1,\n", "column 'strike': a stock has no strike, but this one has '5'"),
        (PLAIN + "1,,A,stock,,,,,\n", "column 'quantity'"),
        (PLAIN + "1,,A,stock,,,,5%,\n", "'5%' is a percentage"),
        (PLAIN + "1,,A,stock,,,,1,0\n", "column 'multiplier': '0' must be above zero"),
        (PLAIN + "1,,A,american,cal,5,2025-03-21,1,\n", "column 'right': 'cal' is neither"),
        (PLAIN + "1,,A,american,call,-5,2025-03-21,1,\n", "column 'strike': '-5' must be above zero"),
        (PLAIN + "1,,A,european,call,5,,1,\n", "column 'expiry': an option needs its expiry"),
        ("underlying,instrument,right,strike,quantity\nA,european,call,5,1\n", "no 'expiry' column"),
        ("symbol,quantity,multipler\nA,1,100\n", "column 'multipler'"),
        ("symbol,quantity\nSPY251321C00450000,1\n", "the expiry in 'SPY251321C00450000'"),
        ("symbol,quantity\nSPY250321C0045000,1\n", "neither a ticker nor an option symbol"),
        ("symbol,underlying,quantity\nSPY MAR2025 450 C,SPY,1\n", "neither a ticker nor an option symbol"),
        ("symbol,Strike Price,quantity\nSPY250321C00450000,451,1\n", "column 'Strike Price': '451' contradicts"),
        ("symbol,right,quantity\nSPY250321C00450000,put,1\n", "'put' contradicts"),
        ("symbol,expiry,quantity\nSPY250321C00450000,2025-03-20,1\n", "'2025-03-20' contradicts"),
        ("symbol,underlying,quantity\nSPY250321C00450000,QQQ,1\n", "'QQQ' contradicts"),
        ("symbol,instrument,quantity\nSPY250321C00450000,stock,1\n", "instrument is stock"),
        ("underlying,quantity\nSPY250321C00450000,1\n", "column named 'symbol'"),
        ("symbol,side,quantity\nA,long,-1\n", "marked long"),
        ("symbol,quantity\nCash,--\n", "no holdings"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_positions(file(content))


def test_listed_style():
    assert {listed_style(name) for name in ("SPX", "spxw", "^NDX", "RUTW", "XEO", "VIX")} == {"european"}
    assert {listed_style(name) for name in ("SPY", "OEX", "BRK.B")} == {"american"}


def test_a_basket_has_its_correlation_spelled_like_other_numbers(file):
    path = file(
        "underlying;instrument;right;strike;expiry;quantity;components;correlation\n"
        "A;basket;call;99,5;2024-06-21;1;3:0.2|1:0.4;0,35\n"
        "A;basket;call;99,5;2024-06-21;1;3:0.2|1:0.4;1:0.5|0.5:1\n"
    )
    assert read_positions(path).frame["correlation"].to_list() == ["0.35", "1:0.5|0.5:1"]


@pytest.mark.parametrize("term", ["fixings", "local_cap", "extreme", "components"])
def test_a_term_of_another_instrument_is_warned_of(file, term):
    path = file(f"underlying,right,strike,expiry,quantity,{term}\nA,call,99,2024-06-21,1,12\n")
    assert any(f"column '{term}': '12' is not used" in warning for warning in read_positions(path).warnings)
