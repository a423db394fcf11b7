"""Workbooks, Parquet files and dataframes."""

import datetime as dt
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

from closebell.errors import InputError
from closebell.readers import LINE, Settings, Source, read_curve, read_history, read_positions, read_quotes

DAY, MARCH = dt.date(2025, 2, 13), dt.date(2025, 3, 21)
HEADER = ["Ticker", "Instrument", "C/P", "Strike", "Expiry", "Qty", "Multiplier"]
CALL = ["QQQ", "american", "C", 1.125, MARCH, -4, 100]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def closes(source):
    return read_history(source).frame.select("series", "date", "close").rows()


def given(frame):
    return Source(Path("<history>"), frame=frame)


@pytest.mark.parametrize("expiry", [MARCH, 45737, "21 Mar 2025"])
def test_a_table_is_found_anywhere_in_a_workbook(workbook, expiry):
    rows = [[], [None, "The book"], [], [None, *HEADER], [None, *CALL[:4], expiry, *CALL[5:]]]
    frame = read_positions(workbook(Notes=[["Checked"]], Today=rows)).frame
    assert frame.select("strike", "expiry", "quantity", LINE).rows() == [(1.125, MARCH, -4, 5)]


def test_each_reader_finds_its_own_sheet(workbook):
    path = workbook(A=[["Symbol", "Qty", "Maturity"], ["QQQ", 3]], B=[["Date", "1 Yr"], [DAY, 4.25]])
    assert read_positions(path).frame["quantity"].to_list() == [3]
    assert read_curve(path).frame["rate"].to_list() == [0.0425]
    assert closes(path) == [("1 Yr", DAY, 4.25)]


def test_of_two_sheets_that_would_do_one_must_be_named(workbook):
    rows = [["Expiry", "Strike", "Bid", "Ask"], [MARCH, 5, 1, 2]]
    path = workbook(Calls=rows, Puts=rows)
    with pytest.raises(InputError, match="'Calls', 'Puts' may be meant; set 'sheet'"):
        read_quotes(path)
    assert read_quotes(Source(path, Settings(sheet="puts"))).frame["right"].to_list() == ["put"]


def test_a_cell_formatted_as_a_percentage_is_one(workbook):
    book = openpyxl.load_workbook(path := workbook(Rates=[["Date", "10 Yr"], [DAY, 0.0425]]))
    book.active["B2"].number_format = "0.00%"
    book.save(path)
    assert read_curve(path).frame["rate"].to_list() == [0.0425]


def test_a_formula_with_no_value_is_not_an_empty_cell(workbook):
    with pytest.raises(InputError, match=r"row 2, column 'Multiplier': '=10\*10' is a formula"):
        read_positions(workbook(Today=[HEADER, [*CALL[:-1], "=10*10"]]))


def test_a_csv_file_that_went_into_one_column(workbook):
    assert read_positions(workbook(Today=[["symbol;qty"], ["QQQ;1,5"]])).frame["quantity"].to_list() == [1.5]


def test_parquet_with_pandas_row_numbers(tmp_path):
    pl.DataFrame({"date": [DAY], "QQQ": [1.125], "__index_level_0__": [7]}).write_parquet(path := tmp_path / "a.pq")
    assert closes(path) == [("QQQ", DAY, 1.125)]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="Parquet file is damaged"):
        read_history(path)


TOKYO = pd.DatetimeIndex([DAY], tz="Asia/Tokyo")
FIELDS = pd.MultiIndex.from_product([["Close", "Open"], ["QQQ", "IWM"]])


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame({"date": [DAY], "QQQ": [1.125], "tags": [["a"]]}),
        pl.LazyFrame({"date": [DAY], "ticker": ["QQQ"], "close": [1.125]}),
        pd.DataFrame({"date": [DAY], "QQQ": [1.125]}, index=[7]),
        pd.DataFrame({"QQQ": [1.125]}, index=TOKYO),
        pd.Series([1.125], index=TOKYO, name="QQQ"),
        pd.DataFrame([[1.125, None, 2, 2]], index=TOKYO, columns=FIELDS),
        pd.DataFrame([[1.125, None, 2, 2]], index=TOKYO.rename("Date"), columns=FIELDS.set_names(["Price", "Ticker"])),
    ],
)
def test_dataframes(frame):
    assert closes(given(frame)) == [("QQQ", DAY, 1.125)]


def test_an_unnamed_series_keeps_its_first_close():
    series = pd.Series([1.5, 2.5], index=pd.date_range(DAY, periods=2))
    assert [close for *_, close in closes(given(series))] == [1.5, 2.5]
