from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import read_history

MONDAY, TUESDAY = date(2025, 1, 6), date(2025, 1, 7)


def test_one_series_oldest_first(file):
    content = "Date,Open,High,Low,Close,Volume\n2025-01-07,1,4,1,3,0\n2025-01-08,,,,.,\n2025-01-06,1,4,1,2.5,0\n"
    assert read_history(file(content)).frame.rows() == [(None, MONDAY, 2.5, 4), (None, TUESDAY, 3, 2)]


@pytest.mark.parametrize("first", ["date", ""])
def test_a_series_in_each_column(file, first):
    table = read_history(file(f"{first},LOW,7203,brk.b,Note\n2025-01-07,2,N/A,5,ok\n2025-01-06,1,3,#N/A,\n"))
    assert table.frame.rows() == [
        ("7203", MONDAY, 3, 3),
        ("LOW", MONDAY, 1, 3),
        ("LOW", TUESDAY, 2, 2),
        ("brk.b", TUESDAY, 5, 2),
    ]
    assert "column 'Note': the column has no closes" in table.warnings[0]


@pytest.mark.parametrize("content", ["date,B,A\n2025-01-06,1,2\n2025-01-07,3,4\n", "date,close\n2025-01-06,1\n"])
def test_what_is_printed_reads_back(file, content):
    frame = read_history(file(content)).frame.drop("_line")
    assert frame.height and read_history(file(frame.write_csv())).frame.drop("_line").equals(frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,close\n2025-01-06,1\n2025-01-06,1\n", "row 3, column 'date': .* twice .first in row 2"),
        ("date,A,B\n2025-01-06,1,2\n6 Jan 2025,1,2\n", "row 3, column 'date': .* twice"),
        ("date,ticker,close\n2025-01-06,A,1\n2025-01-06,B,1\n2025-01-06,B,2\n", "row 4.* twice .first in row 3"),
        ("date,A,B\n2025-01-06,1,2\n2025-01-07,1,0\n", "row 3, column 'B': '0' must be above zero"),
        ("date,A,A\n2025-01-06,1,2\n", "two columns"),
        ("date,close\n,1\n", "needs a date"),
        ("date,close\n2025-01-06,\n", "no closes"),
        ("date,open,high,low\n2025-01-06,1,2,1\n", "no 'close' column"),
        ("when,close\nsoon,1\n", "no 'date' column"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_history(file(content))
