"""Fixings and quotes of options on rates, which files and uploads check alike."""

import json

import polars as pl
import pytest

import closebell
from closebell.clients.remote import _by_column
from closebell.jobs import prepare
from scheduler.api.uploads.risk import RiskSubmission
from tests.books import AS_OF

CURVE = pl.DataFrame({"tenor": ["1Y", "10Y"], "rate": 0.04})
BOND = pl.DataFrame({"underlying": ["UST"], "instrument": "zero_bond", "maturity": "2026-03-16", "quantity": 1e6})
SWAPTION = {"instrument": "swaption", "expiry": "1Y", "tenor": "5Y", "normal_vol": 0.01, "currency": None}
FIXING = {"date": "2024-02-05", "tenor": "12M", "rate": 0.053, "currency": None}


def uploaded(name, *rows):
    job = prepare({"kind": "risk", "as_of": AS_OF, "currency": "USD", "positions": BOND, "curve": CURVE})
    tables = {key: _by_column(table) for key, table in (job.tables | {name: pl.DataFrame(list(rows))}).items()}
    body = {"request": job.request.model_dump(mode="json"), "tables": tables}
    return RiskSubmission.model_validate(json.loads(json.dumps(body))).frames()[name]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("rate_options", {"tenor": "99999Y"}, "tenor.1: '99999Y' is not a tenor"),
        ("rate_options", {"expiry": "0D"}, "expiry.1: '0D' is not a tenor"),
        ("rate_options", {"expiry": "soon"}, "expiry.1: 'soon' is not a tenor"),
        ("rate_options", {"expiry": "12M", "normal_vol": 0.03}, "tenor.1: this option on '5Y' is quoted twice"),
        ("rate_options", {"currency": "USD"}, "tenor.1: this option on '5Y' is quoted twice"),
        ("fixings", {"tenor": "0D"}, "tenor.1: '0D' is not a tenor"),
        ("fixings", {"tenor": "1Y", "rate": 0.5}, "tenor.1: an earlier row has the same date and tenor"),
        ("fixings", {"tenor": "3M", "rate": 5.3}, "rate.1: '5.3' is too large"),
    ],
)
def test_an_upload_is_refused_as_a_file_would_be(name, change, cause):
    row = FIXING if name == "fixings" else SWAPTION
    with pytest.raises(ValueError, match=f"tables.{name}.{cause}"):
        uploaded(name, row, row | change)


def test_the_shortest_and_the_longest_tenor_and_two_currencies_are_accepted():
    rows = [FIXING | {"tenor": tenor, "currency": code} for tenor in ("1D", "100Y", "1200W") for code in ("USD", "EUR")]
    assert uploaded("fixings", *rows).height == 6


def test_a_file_of_fixings_has_the_same_bound(write):
    fixings = write("fixings.csv", "date,3M", "2024-02-05,530")
    with pytest.raises(closebell.InputError, match=r"fixings.csv, row 2.*'5.3' is too large"):
        closebell.read_market(
            AS_OF, market=pl.DataFrame({"underlying": ["A"], "spot": 1}), curve=CURVE, fixings=fixings
        )


def test_a_payer_and_a_receiver_in_a_file_share_their_mean():
    quotes = pl.DataFrame(
        {"right": ["payer", "receiver"], "expiry": ["1Y", "12M"], "tenor": "5Y", "normal_vol": [0.01, 0.012]}
    )
    market = closebell.read_market(AS_OF, curve=CURVE, rate_options=quotes)
    assert market.tables["rate_options"]["normal_vol"].to_list() == [pytest.approx(0.011)]
