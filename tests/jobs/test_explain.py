"""The change from one close to the next, against QuantLib's prices of each step."""

import datetime as dt

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import closebell
from riskengine.measures.explain import PARTS
from tests.books import AS_OF, as_toml
from tests.surfaces import HESTON, chain, quantlib_price

MONDAY, EXPIRY = AS_OF + dt.timedelta(3), AS_OF + dt.timedelta(200)
HEADER = "id,underlying,instrument,right,strike,expiry,quantity"


@pytest.fixture
def day(write):
    def job(as_of, *rows, **columns):
        columns = {"underlying": "A", "spot": 100, "r": 0.03, "q": 0.01} | columns
        market = write(f"{as_of}-market.csv", ",".join(columns), ",".join(map(str, columns.values())))
        return {"kind": "risk", "as_of": as_of, "positions": write(f"{as_of}.csv", HEADER, *rows), "market": market}

    return job


def explained(before, after):
    results = closebell.run(after | {"previous": closebell.run(before).job.id})
    table = results["explain"].drop_nulls("total")
    assert table.select(pl.sum_horizontal(PARTS)).to_series().to_list() == pytest.approx(table["total"].to_list())
    return results, results["explain"].rows_by_key("id", named=True, unique=True)


@pytest.mark.parametrize(
    ("instrument", "model", "moved"),
    [
        ("american", {"model": "black_scholes", "sigma": 0.25}, {"sigma": 0.26}),
        ("european", HESTON | {"model": "heston"}, {"v0": 0.045}),
    ],
)
def test_each_part_is_the_move_of_one_input(day, instrument, model, moved):
    def price(spot=100, **changes):
        terms = {"days": 200, "strike": 100 * 100 / spot, "right": "put", "instrument": instrument}
        return 100 * spot / 100 * quantlib_price(**terms | model | changes)

    row = f"P,A,{instrument},put,100,{EXPIRY},100"
    _, rows = explained(day(AS_OF, row, **model), day(MONDAY, row, **model | moved, spot=99, r=0.031))
    expected = {
        "total": price(99, days=197, r=0.031, **moved) - price(),
        "theta": price(days=197) - price(),
        "vega": price(**moved) - price(),
        "rho": price(r=0.031) - price(),
        "delta": (price(99.9) - price(100.1)) * 5,
        "gamma": (price(99.5) - 2 * price() + price(100.5)) * 2,
        "trades": 0,
    }
    assert {name: rows["P"][name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert abs(rows["P"]["residual"]) < 0.02 * rows["P"]["total"]


def test_new_closed_resized_expired_and_failed_positions(day):
    saturday = AS_OF + dt.timedelta(1)
    both = [f"expired,A,european,call,98,{saturday},1", f"due,A,european,call,98,{MONDAY},1", "unpriced,Z,stock,,,,1"]
    before = [
        "closed,A,stock,,,,2",
        "resized,A,stock,,,,5",
        f"gone,A,european,call,98,{AS_OF},1",
        "swapped,A,stock,,,,1",
    ]
    after = ["new,A,stock,,,,3", "resized,A,stock,,,,8", f"swapped,A,european,call,1,{MONDAY},1"]
    results, rows = explained(day(AS_OF, *before, *both, sigma=0.2), day(MONDAY, *after, *both, sigma=0.2, spot=101))
    found = {name: (row["change"], row["total"], row["trades"], row["delta"]) for name, row in rows.items()}
    time_value = quantlib_price(days=1, strike=98, right="call", model="black_scholes", sigma=0.2) - 2
    assert list(found)[:3] == ["new", "resized", "swapped"] and rows["due"]["change"] == "held"
    assert {name: found[name] for name in found if name != "due"} == {
        "new": ("new", 303, 303, 0),
        "resized": ("resized", 308, 303, 5),
        "swapped": ("replaced", 0, 0, 0),
        "expired": ("expired", pytest.approx(-2 - time_value), pytest.approx(-2), 0),
        "unpriced": ("held", None, None, None),
        "closed": ("closed", -200, -200, 0),
        "gone": ("expired", -2, -2, 0),
    }
    assert results.summary["explain"]["missing"] == 1 and "left out of the explanation" in " ".join(results.warnings)


@pytest.mark.slow
def test_a_job_file_gives_what_its_jobs_id_does_with_chains_and_fits_too(day, write, tmp_path):
    chain().write_csv(tmp_path / "chain.csv")
    rows, keys = (f"P,A,european,put,93,{EXPIRY},1",), {"quotes": str(tmp_path / "chain.csv")}
    before, after = day(AS_OF, *rows, model="vg") | keys, day(MONDAY, *rows) | keys
    by_id, _ = explained(before, after)
    by_file = closebell.run(after | {"previous": write("before.toml", as_toml(before))})
    assert_frame_equal(by_file["explain"], by_id["explain"])
    assert by_file["fits"].is_empty() and by_file["chains"].height == 1
    assert by_id["explain"]["previous_value"][0] == closebell.run(before).summary["totals"]["value"]
    with pytest.raises(closebell.InputError, match="which is after"):
        closebell.run(before | {"previous": by_id.job.id})


def test_a_currencys_move_is_part_of_delta(day):
    def in_euros(as_of, spot, rate):
        return day(as_of, "S,A,stock,,,,10", spot=spot) | {
            "currency": "USD",
            "currencies": {"A": "EUR"},
            "fx": {"EURUSD": rate},
        }

    row = explained(in_euros(AS_OF, 100, 1.1), in_euros(MONDAY, 102, 1.2))[1]["S"]
    assert [row[name] for name in ("total", "delta", "fx_in_delta", "residual")] == pytest.approx([124, 124, 102, 0])


def test_a_close_that_was_not_converted_explains_none_that_is(day, write):
    before = day(AS_OF, "S,A,stock,,,,-10")
    write(f"before-{MONDAY}.toml", as_toml(before))
    after = day(MONDAY, "S,A,stock,,,,-10") | {
        "previous": before["positions"].replace(f"{AS_OF}.csv", "before-{as_of}.toml")
    }
    assert "-0.0" not in closebell.run(after)["explain"].write_csv()
    with pytest.raises(closebell.InputError, match="that job has A in the report's currency, and this one in JPY"):
        closebell.run(after | {"currency": "USD", "currencies": {"A": "JPY"}, "fx": {"USDJPY": 150}})
