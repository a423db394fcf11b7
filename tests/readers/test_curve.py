import datetime as dt
from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import read_curve

TREASURY = 'Date,"1 Mo","1.5 Month","10 Yr"\n03/04/2025,5.52,4.37,4.07\n03/03/2025,0.05,,1.1%\n'


def test_treasury_curve_is_in_percent_and_month_first(file):
    assert read_curve(file(TREASURY)).frame.rows() == [
        (date(2025, 3, 3), "1M", 0.0005, "par", 3),
        (date(2025, 3, 3), "10Y", 0.011, "par", 3),
        (date(2025, 3, 4), "1M", 0.0552, "par", 2),
        (date(2025, 3, 4), "1.5M", 0.0437, "par", 2),
        (date(2025, 3, 4), "10Y", 0.0407, "par", 2),
    ]


def test_very_low_treasury_yields_are_real(file):
    table = read_curve(file("Date,1 Mo,10 Yr\n08/04/2020,0.09,0.52\n"))
    assert (table.frame["rate"].to_list(), table.warnings) == ([0.0009, 0.0052], ())


def test_plain_zero_rates(file):
    frame = read_curve(file("Tenor,Zero Rate\n2 years,5%\n24d,-0.001\n1W,0\n3M,\n")).frame
    assert frame.rows() == [(None, "1W", 0, "zero", 4), (None, "24D", -0.001, "zero", 3), (None, "2Y", 0.05, "zero", 2)]


@pytest.mark.parametrize("content", [TREASURY, "tenor,zero_rate\n1Y,0.03\n"])
def test_what_is_printed_reads_back(file, content):
    frame = read_curve(file(content)).frame.drop("_line")
    assert frame.height and read_curve(file(frame.write_csv())).frame.drop("_line").equals(frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tenor,rate\n1Y,5.52\n", r"row 2, column 'rate': '5.52' looks like a percentage.*0\.0552"),
        ("Date,1 Mo,10 Yr\n03/04/2025,0.0552,0.0407\n", "column '10 Yr': '0.0407' looks like a decimal"),
        ("tenor,rate\n0.25,0.05\n", "'0.25' is not a tenor"),
        ("tenor,rate\n1Y,0.05\n12M,0.05\n", "row 3.*twice"),
        ("tenor,rate,zero_rate\n1Y,0.05,0.05\n", "both par and zero"),
        ("tenor,rate,basis\n1Y,0.05,par\n2Y,0.05,zero\n", "mix par and zero"),
        ("date,tenor,rate\n03/04/2025,1Y,0.05\n", "day or the month"),
        ("tenor,rate\n1Y,\n", "no rates"),
        (TREASURY.replace("03/03", "03/04"), "row 3, column 'Date'.*twice"),
        (TREASURY.replace("4.07", "x"), "row 2, column '10 Yr': 'x'"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_curve(file(content))


def test_futures_have_prices_and_show_that_rates_are_in_percent(file):
    rows = [
        "kind,tenor,start,quote",
        "deposit,3M,,5.36",
        "\uff46uture,3M,2007-03-21,94.64",
        "swap,2Y,,",
        "note,5Y,,5.2",
    ]
    table = read_curve(file("\n".join(rows) + "\n"))
    assert table.frame.select("tenor", "rate", "basis", "start").rows() == [
        ("3M", 0.0536, "deposit", None),
        ("5Y", 0.052, "par", None),
        ("3M", 0.0536, "future", dt.date(2007, 3, 21)),
    ]
    assert "taken for a par yield" in table.warnings[0]
    assert "without this row" in table.warnings[1]
