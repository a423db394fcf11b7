"""Brokers' and desks' layouts of positions. Every file here is made up."""

import datetime as dt

import pytest

from closebell.errors import InputError
from closebell.readers import Settings, Source, read_positions

MARCH = dt.date(2025, 3, 21)
BOOK = [("QQQ", None, None, None, 300, 1), ("QQQ", "call", 512.5, MARCH, -4, 100)]

THINKORSWIM = """Position Statement for 42 (Joint) on 2/3/25 17:00:00

None
Instrument,Qty,Days,Mark,P/L Day
QQQ,,,,$9.00
INVESCO QQQ TRUST,+300,,501.00,$3.00
100 (Weeklys) 21 MAR 25 512.5 CALL,-4,46,.95,($2.00)
100 21 MAR 25 400 PUT,0,46,.10,$0.00

Cash & Sweep Vehicle,"$7,000.00"
AVAILABLE DOLLARS,"$5,000.00"
"""
STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Title,Activity Statement
Trades,Header,DataDiscriminator,Symbol,Date/Time,Quantity
Trades,Data,Order,QQQ,"2025-02-03, 10:00:00",9
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult
Open Positions,Data,Summary,Stocks,QQQ,300,1
Open Positions,Data,Lot,Stocks,QQQ,300,1
Open Positions,Total,,Stocks,,,
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult
Open Positions,Data,Summary,Equity and Index Options,QQQ 21MAR25 512.5 C,-4,100
Open Positions,Data,Lot,Equity and Index Options,QQQ 21MAR25 512.5 C,-4,100
"""
EXPORTS = {
    "fidelity": """Account Number,Account Name,Symbol,Description,Quantity,Current Value,Type
X1,Joint,FZFXX**,HELD IN MONEY MARKET,,$9.00,Cash,
X1,Joint,QQQ,INVESCO QQQ,300,$150300.00,Margin,
X1,Joint, -QQQ250321C512.5,QQQ MAR 21 2025 $512.5 CALL,-4,-$380.00,Margin,
X1,Joint,Pending Activity,,,-$1.00

"Figures here may be delayed."
""",
    "interactive brokers": STATEMENT,
    "a statement with a mistyped role": STATEMENT.replace("Data,Summary,Stocks", "Data.,Summary,Stocks"),
    "thinkorswim": THINKORSWIM,
    "thinkorswim with a filled column": THINKORSWIM.replace('.00"\n', '.00",,,x\n'),
    "thinkorswim from a spreadsheet": THINKORSWIM.replace('"$7,000.00"', "7000,,,").replace('"$5,000.00"', "5000,,,"),
    "tastytrade": """Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put,β Delta
QQQ,STOCK,300,,,,--
QQQ   250321C00512500,OPTION,-4,"Mar 21, 2025",512.5,Call,--
""",
    "a summary above, and a wide row of cash": """Account,Net Value,Day's Gain
Joint,1000.00,10

Symbol,Last Price $,Quantity,Value $
QQQ,501,300,150300
QQQ Mar 21 '25 $512.5 Call,1,-4,-380
CASH,,,500.00,
""",
    "a table for each kind of holding": """Equities
Symbol,Description,Qty,Mark Value
QQQ,INVESCO QQQ,+300,$1.00
,OVERALL TOTALS,,$1.00

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Mark Value
QQQ,QQQ250321C512.5,21 MAR 25,512.5,CALL,-4,$1.00
,OVERALL TOTALS,,,,,$1.00
""",
    "bloomberg tickers": "Security,Position\nQQQ US Equity,300\nQQQ US 03/21/25 C512.5 Equity,-4\n",
    "a stock with the strike 0": """symbol,secType,strike,right,expiry,multiplier,position
QQQ,STK,0.0,,,,300
QQQ,OPT,512.5,C,20250321,100,-4
""",
    "cash with a quantity": "Symbol,Description,Qty\nQQQ,,300\nQQQ250321C512.5,,-4\nUSD,Cash balance,2500\n",
    "a side by its heading": "Symbol,L/S,Qty\nQQQ,L,300\nQQQ250321C512.5,S,4\n",
    "a side by its cells": "Symbol,Position,Qty\nQQQ,Long,300\nQQQ250321C512.5,Short,4\n",
    "a flag for shorts": "symbol,qty,is_short\nQQQ,300,\nQQQ250321C512.5,4,TRUE\n",
    "a side in the quantity": "Symbol,Position\nQQQ,300 Long\nQQQ250321C512.5,4 Short\n",
    "a column for each side": "Symbol,Long Qty,Short Qty\nQQQ,300,\nQQQ250321C512.5,1,5\n",
}


def held(table):
    return table.frame.select("underlying", "right", "strike", "expiry", "quantity", "multiplier").rows()


@pytest.mark.parametrize("content", EXPORTS.values(), ids=EXPORTS)
def test_every_layout_gives_the_same_book(file, content):
    assert held(read_positions(file(content))) == BOOK


@pytest.mark.parametrize(
    "symbol",
    [
        "NDXP  250321P19500000",
        ".NDXP250321P19500",
        "O:NDXP250321P19500000",
        "NDXP 03/21/2025 19500.00 P",
        "NDXP MAR 21 2025 $19,500 PUT",
        "NDXP Mar 21 2025 19500.0 Put (Weekly)",
        "NDX (NDXP) Mar21'25 19500 PUT",
        "NDXP 100 (Weeklys) 21 MAR 25 19500 PUT",
        "NDXP $19,500 Put 3/21/2025",
        "NDXP21Mar25P19500.00",
        "NDXP_032125P19500",
    ],
)
def test_spellings_of_an_option(file, symbol):
    table = read_positions(file(f'symbol,quantity\n"{symbol}",1\n'))
    assert held(table) == [("NDX", "put", 19500, MARCH, 1, 100)]
    assert table.frame.select("root", "instrument").row(0) == ("NDXP", "european")


def test_the_title_of_each_accounts_table_is_its_book(file):
    tables = (f'"{name}"\nSymbol,Quantity\nQQQ,1\nAccount Total,--\n\n' for name in ("Joint ...101", "IRA ...202"))
    assert read_positions(file("".join(tables))).frame["book"].to_list() == ["Joint ...101", "IRA ...202"]


@pytest.mark.parametrize(
    ("row", "instrument"),
    [
        ("FUT,ESZ3,ES,2023-12-15,,", "future"),
        (",/ESZ3,,2023-12-15,,", "future"),
        ("FOP,EW3Z3 P4400,ES,2023-12-15,,", "future_option"),
        ("FUT,ESZ3,ES,2023-12-15,4400,P", "future_option"),
        (",./ESZ3 EW3U3 230915P4400,,2023-09-15,,", "future_option"),
    ],
)
def test_an_option_on_a_future_is_never_taken_for_the_future(file, row, instrument):
    content = f"AssetClass,Symbol,UnderlyingSymbol,Expiry,Strike,Put/Call,Quantity\n{row},1\n"
    assert read_positions(file(content)).frame["instrument"].to_list() == [instrument]


def test_futures_are_kept_beside_options(file):
    content = "AssetClass,Symbol,UnderlyingSymbol,Quantity\nFUT,NQH5,NQ,1\nOPT,QQQ   250321C00512500,QQQ,1\n"
    assert read_positions(file(content)).frame["instrument"].to_list() == ["future", "american"]


@pytest.mark.parametrize(
    ("content", "columns", "quantity"),
    [
        ("Symbol,Qty,Way\nQQQ,3,Short\n", {"side": "Way"}, -3),
        ("Symbol,Qty,Way\nQQQ,3,Short\n", {"side": ""}, 3),
        ("Symbol,Qty,Short Qty\nQQQ,3,1\n", {"long_quantity": "Qty"}, 2),
        ("Symbol,Qty,Short Qty\nQQQ,3,1\n", {"quantity": "Qty"}, 3),
        ("Symbol,Held\nQQQ,3\n", {"quantity": "Held"}, 3),
    ],
)
def test_a_quantity_in_doubt_is_refused_until_a_setting_settles_it(file, content, columns, quantity):
    with pytest.raises(InputError, match=rf"row 1.*set 'columns'.*{next(iter(columns))}"):
        read_positions(file(content))
    assert read_positions(Source(file(content), Settings(columns=columns))).frame["quantity"].to_list() == [quantity]


def test_a_quantity_in_money_is_questioned(file):
    (warning,) = read_positions(file("symbol,position\nQQQ,$4500\n")).warnings
    assert "'$4500' looks like money" in warning


def test_a_short_holding_period_is_no_short_position(file):
    assert read_positions(file("Symbol,Qty,Term\nQQQ,3,Short\n")).frame["quantity"].to_list() == [3]


def test_a_stray_row_in_a_group_is_not_taken_for_shares(file):
    with pytest.raises(InputError, match="row 8, column 'Instrument': 'SOME NOTE' is neither an option nor"):
        read_positions(file(THINKORSWIM.replace("100 21 MAR 25 400 PUT,0", "SOME NOTE,5")))


@pytest.mark.parametrize(
    ("symbol", "multiplier", "warning"),
    [("NIFTY 27MAR25 23000 CE", 1, "units of the underlying"), ("SX5E 21MAR25 5000 C", 100, "not listed in the US")],
)
def test_the_multiplier_of_an_option_listed_abroad_is_questioned(file, symbol, multiplier, warning):
    table = read_positions(file(f"symbol,quantity\n{symbol},75\n"))
    assert table.frame["multiplier"].to_list() == [multiplier]
    assert [warning in found for found in table.warnings] == [True]


def test_each_book_gives_its_rows_of_the_day(file):
    path = file(
        "as of,book,symbol,qty\n2025-02-03,a,X,1\n2025-02-03,b,X,2\n2025-02-04,a,X,3\n2025-02-05,a,X,4\n",
    )
    table = read_positions(Source(path, as_of=dt.date(2025, 2, 4)))
    assert table.frame.select("book", "quantity").rows() == [("b", 2), ("a", 3)]
    assert ["row 3, column 'as of': the row is of '2025-02-03'" in found for found in table.warnings] == [True]


def test_a_holding_under_several_plain_dates_is_questioned(file):
    (warning,) = read_positions(file("date,symbol,qty\n2025-02-03,X,1\n2025-02-04,X,2\n")).warnings
    assert 'columns = { as_of = "date" }' in warning
