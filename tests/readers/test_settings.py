"""What a file leaves open is refused with the setting that settles it."""

import datetime as dt

import pytest

from closebell.errors import InputError
from closebell.readers import Settings, Source, read_curve, read_history, read_positions, read_quotes

IN_DOUBT = [
    (read_history, "date,close\n03/04/2025,1\n", {"dates": "day_first"}, "date", dt.date(2025, 4, 3)),
    (read_history, "date,close\n03/04/2025,1\n", {"dates": "month_first"}, "date", dt.date(2025, 3, 4)),
    (read_history, "date,close\n25-03-04,1\n", {"dates": "year_first"}, "date", dt.date(2025, 3, 4)),
    (read_history, "date;close\n2025-03-04;1.250\n", {"decimal": ","}, "close", 1250),
    (read_history, "date;close\n2025-03-04;1.250\n", {"decimal": "."}, "close", 1.25),
    (read_curve, "tenor,rate\n1Y,4.1\n", {"percent": True}, "rate", 0.041),
    (read_curve, "date,1Y,10Y\n2025-03-04,0.04,0.05\n", {"percent": False}, "rate", 0.04),
]


@pytest.mark.parametrize(("reader", "content", "settings", "column", "value"), IN_DOUBT)
def test_the_message_names_the_cell_and_the_setting(file, reader, content, settings, column, value):
    with pytest.raises(InputError, match=rf"input\.csv, row 2, column '\w+': .*set '{next(iter(settings))}'"):
        reader(file(content))
    assert reader(Source(file(content), Settings(**settings))).frame[column][0] == value


@pytest.mark.parametrize(("expiry", "day"), [("21/06/2025", dt.date(2025, 4, 3)), ("06/21/2025", dt.date(2025, 3, 4))])
def test_another_column_may_show_the_order_of_day_and_month(file, expiry, day):
    frame = read_quotes(file(f"date,expiry,strike,right,bid,ask\n03/04/2025,{expiry},5,call,1,2\n")).frame
    assert frame["date"].to_list() == [day]


def test_a_decimal_point_borrowed_among_semicolons_is_warned_of(file):
    table = read_positions(file("symbol;quantity;price\nA;1,250;9.5\n"))
    assert table.frame["quantity"].to_list() == [1250]
    assert ["set 'decimal'" in warning for warning in table.warnings] == [True]


@pytest.mark.parametrize(("book", "encoding"), [("Основной портфель", "cp1251"), ("株式ポートフォリオ", "cp932")])
def test_a_code_page_is_recognised(file, book, encoding):
    table = read_positions(file(f"book,symbol,quantity\n{book},A,1\n".encode(encoding)))
    assert table.frame["book"].to_list() == [book]
    assert encoding in table.warnings[0]


def test_a_code_page_may_be_stated(file):
    table = read_positions(Source(file("book,symbol,qty\nŁódź,A,1\n".encode("cp1250")), Settings(encoding="cp1250")))
    assert (table.frame["book"].to_list(), table.warnings) == (["Łódź"], ())


@pytest.mark.parametrize(
    ("columns", "message"), [({"quantiy": "Qty"}, "'quantiy'.*'quantity'"), ({"quantity": "Qyt"}, "heading 'Qyt'")]
)
def test_a_mistyped_mapping_is_refused(file, columns, message):
    with pytest.raises(InputError, match=message):
        read_positions(Source(file("symbol,Qty\nA,1\n"), Settings(columns=columns)))


def test_a_setting_never_overrides_a_column(file):
    table = read_quotes(Source(file("symbol,bid,ask,spot\nA250321C00005000,1,2,6\n"), Settings(spot=7)))
    assert table.frame["spot"].to_list() == [6]
    assert "the setting 'spot' is not used" in table.warnings[0]
