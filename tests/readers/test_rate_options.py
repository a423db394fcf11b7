from datetime import date

import pytest

from closebell.errors import InputError
from closebell.readers import Settings, Source
from closebell.readers.rate_options import read_rate_options

LIST = """instrument,right,expiry,tenor,strike (%),price (bp),black_vol (%),normal_vol (bp)
swaption,receiver,6 months,10Y,3.5,120.5,,
Payer swaption,,1Y,5Y,ATM,,25.1,
cap,,,5Y,-0.25,,,85.3
floor,,1Y,2Y,4,,,0.9%
swaption,,2Y,2Y,,,,
"""


def rows(path):
    return read_rate_options(path).frame.drop("date", "_line").rows()


def test_a_list_in_several_units(file):
    assert rows(file(LIST)) == [
        ("swaption", "receiver", "6M", "10Y", 0.035, 0.01205, None, None),
        ("swaption", "payer", "1Y", "5Y", None, None, 0.251, None),
        ("cap", "payer", None, "5Y", -0.0025, None, None, 0.00853),
        ("floor", "receiver", "1Y", "2Y", 0.04, None, None, 0.009),
    ]


def test_what_is_printed_reads_back(file):
    frame = read_rate_options(file(LIST)).frame.drop("_line")
    table = read_rate_options(file(frame.write_csv()))
    assert frame.height and table.frame.drop("_line").equals(frame)
    assert table.warnings == ()


def test_premiums_with_no_side_are_straddles_with_a_warning(file):
    table = read_rate_options(file("date,option_years,swap_years,premium_bp\n2008-10-29,1,2,227.6\n"))
    assert table.frame.row(0) == (date(2008, 10, 29), "swaption", "straddle", "1Y", "2Y", None, 0.02276, None, None, 2)
    assert "straddle" in table.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "Normal vol (bp),2Y,10Y\n3M,80,90.5\n5Y,,70\n",
        "USD swaption normal volatilities in bp\n\nExpiry;2 Yr;10 Yr\n3 Mo;80;90,5\n5 Yr;-;70\n",
        "Normal vol (bp);2Y;10Y;Remarks\n3M;80,0;90,5;\n5Y;;70,0;stale\n",
        "Normal vols\nExpiry,2,10\n3M,0.008,0.00905\n5,,0.007\n",
        "normal vol\nTenor\\Expiry,3M,5Y\n2Y,80bp,\n10Y,90.5bp,70bp\n",
        "expiry,tenor,vol type,vol\n3M,2Y,Normal,80\n3M,10Y,Normal,90.5\n5Y,10Y,Normal,70\n",
    ],
)
def test_matrices_and_lists_agree(file, content):
    found = [(row[2], row[3], row[-1]) for row in rows(file(content))]
    assert found == [("3M", "2Y", 0.008), ("3M", "10Y", 0.00905), ("5Y", "10Y", 0.007)]


def test_a_matrix_of_caps_by_strike(file):
    assert rows(file("Cap Black vol (%),ATM,2%,3.5%\n5Y,30,41,28\n")) == [
        ("cap", "payer", None, "5Y", strike, None, vol, None)
        for strike, vol in ((None, 0.3), (0.02, 0.41), (0.035, 0.28))
    ]


def test_a_row_of_a_list_is_not_the_header_of_a_matrix(file):
    assert len(rows(file("instrument,tenor,price\ncap,2Y,0.01\ncap,3Y,0.02\n"))) == 2


def test_a_price_in_money_and_a_chosen_column(file):
    assert rows(file("type,tenor,strike,premium,notional\nfloor,5Y,3%,25000,1000000\n"))[0][5] == 0.025
    settings = Settings(columns={"black_vol": "vol"}, percent=True)
    assert rows(Source(file("expiry,tenor,vol\n1Y,5Y,2.5\n"), settings))[0][6] == 0.025


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("expiry,tenor,vol\n1Y,5Y,25\n", "row 1, column 'vol': is this black_vol, normal_vol or price"),
        ("expiry,tenor,normal_vol\n1Y,5Y,0.85\n", "row 2, column 'normal_vol': the unit of '0.85' is in doubt"),
        ("expiry,tenor,black_vol\n1Y,5Y,25\n2Y,5Y,0.24\n", "the unit of '25' is in doubt"),
        ("expiry,tenor,normal_vol (bp)\n1Y,5Y,0.0085\n", "cannot be a normal volatility as basis points"),
        ("expiry,tenor,price\n1Y,5Y,227\n", "the unit of '227' is in doubt"),
        ("expiry,tenor,strike,price\n1Y,5Y,0.03,0.01\n", "row 2.*needs a column 'right'"),
        ("expiry,tenor,strike,black_vol\n1Y,5Y,ATM+50,0.2\n", "distance from the money"),
        ("expiry,tenor,strike,black_vol\n1Y,5Y,#N/A,0.2\n", "'#N/A' is no strike"),
        ("expiry,tenor,shift,black_vol\n1Y,5Y,2%,0.2\n", "column 'shift': shifted volatilities"),
        ("expiry,tenor,black_vol\n1Y,5Y,0.2\n12M,5Y,0.3\n", "row 3.*12M x 5Y swaption is quoted twice"),
        ("instrument,right,tenor,black_vol\ncap,put,5Y,0.2\n", "a cap is a payer"),
        ("instrument,tenor,black_vol\nswaption,5Y,0.2\n", "row 2.*a swaption needs an expiry"),
        ("instrument,tenor,black_vol\ncollar,5Y,0.2\n", "'collar' is none of"),
        ("expiry,tenor,black_vol\n2025-03-01,5Y,0.2\n", "is not a tenor"),
        ("Expiry,2Y,5Y\n1Y,25,24\n", "say what the matrix holds"),
        ("Black vol\nTenor,2Y,5Y\n1Y,25,24\n", "write 'expiry/tenor'"),
    ],
)
def test_what_is_in_doubt_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_rate_options(file(content))
