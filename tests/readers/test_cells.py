"""Numbers and dates in their many spellings."""

from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import read_history, read_points


@pytest.fixture
def numbers(file):
    def read(*cells, delimiter=",", beside="x"):
        rows = "".join(f'"{cell}"{delimiter}"{beside}"\n' for cell in cells)
        return read_points(file(f"Sigma{delimiter}note\n{rows}"), ["sigma"]).frame["sigma"].to_list()

    return read


@pytest.fixture
def dates(file):
    def read(*cells):
        frame = read_history(file("Date,close\n" + "".join(f'"{cell}",{i}\n' for i, cell in enumerate(cells, 1)))).frame
        return frame.sort("close")["date"].to_list()

    return read


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("+.5", 0.5),
        ("1.5E-3", 0.0015),
        ("1.200", 1.2),
        ("1,200", 1200),
        ("2,29,178", 229178),
        ("1'200.5", 1200.5),
        ("1\u00a0200", 1200),
        ("-$2,772.00", -2772),
        ("$-3", -3),
        ("($30.00)", -30),
        ("12-", -12),
        ("\u22121.5", -1.5),
        ("\uff11\uff12", 12),
        ("5.52%", 0.0552),
        ("5 %", 0.05),
        ("", None),
        ("--", None),
        ("NaN", None),
    ],
)
def test_numbers(numbers, cell, value):
    assert numbers(cell) == [value]


@pytest.mark.parametrize("cell", ["inf", "1e999", "ten", "1.2.3", "12,34,5", "(-3)", "1 2", "#N/A", "5k", "$"])
def test_what_is_not_a_number_is_refused(numbers, cell):
    with pytest.raises(InputError, match=r"row 3, column 'Sigma': .* is not a number") as refusal:
        numbers("1", cell)
    assert repr(cell) in str(refusal.value)


def test_the_file_settles_the_decimal_mark(numbers):
    assert numbers("1.200", "2,5", delimiter=";") == [1200, 2.5]
    assert numbers("1.200", delimiter=";", beside="2,5") == [1200]
    assert numbers("1.200", delimiter=";", beside="2.5") == [1.2]
    assert numbers("1,200", delimiter=";", beside="0,125") == [1.2]
    assert numbers("1,200", "2,5") == [1.2, 2.5]


@pytest.mark.parametrize("cell", ["1.200", "1,200"])
def test_an_unsettled_mark_is_refused(numbers, cell):
    with pytest.raises(InputError, match="thousands or for decimals"):
        numbers(cell, delimiter=";")


def test_mixed_marks_are_refused(numbers):
    with pytest.raises(InputError, match="'1,20' is not a number in a file whose decimal mark"):
        numbers("1,20", beside="2.5")
    with pytest.raises(InputError, match="'1,5' is not a number"):
        numbers("2.5", "1,5", delimiter=";")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-15",
        "2024/3/15",
        "20240315",
        "2024-03-15 00:00:00-04:00",
        "2024-03-15T16:00:00Z",
        "3/15/2024",
        "15.03.2024",
        "15 March 2024",
        "15-Mar-24",
        "15MAR24",
        "45366",
        "1710518400000",
        "15. März 2024",
        "2024年3月15日",
        "Mar 15 '24",
        "Mar 15, 2024",
        "Fri Mar 15 2024",
        "March 15th, 2024 at 4:31 PM EDT",
    ],
)
def test_dates(dates, cell):
    assert dates(cell) == [date(2024, 3, 15)]


def test_one_date_settles_the_order_of_its_column(dates):
    assert dates("01/02/2024", "13/02/2024")[0] == date(2024, 2, 1)
    assert dates("01/02/2024", "01/13/2024")[0] == date(2024, 1, 2)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "row 3, column 'Date': '01/02/2024' may have the day or the month first.*YYYY"),
        (["01/13/2024", "14/01/2024"], "row 3.*other rows have the month first"),
        (["2024-02-28", "2024-02-30"], "row 3.*'2024-02-30' is not a date"),
        (["24-03-15"], "first or last"),
        (["99999"], "not a date"),
        (["Mar 2024"], "not a date"),
        (["0024-03-15"], "not a date"),
    ],
)
def test_doubtful_dates_are_refused(dates, cells, message):
    with pytest.raises(InputError, match=message):
        dates(*cells)
