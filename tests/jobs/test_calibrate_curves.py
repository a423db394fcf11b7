"""Calibrate jobs that build a curve."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import closebell
from closebell.clients.remote import _by_column
from closebell.errors import InputError
from closebell.jobs import prepare
from scheduler.api.uploads.kinds import CalibrateSubmission

EXAMPLES = Path(__file__).parents[2] / "examples" / "rates"
BOOK = {"kind": "calibrate", "as_of": "2007-01-19", "curve": EXAMPLES / "book_curve.csv"}


def test_a_curve_is_built_stored_and_plotted(ledger, tmp_path):
    results = closebell.run(EXAMPLES / "curve.toml")
    quotes, points = results["curve_fit"], results["curve_points"]
    assert results.complete
    assert dict(quotes["basis"].value_counts().rows()) == {"deposit": 6, "future": 8, "swap": 6}
    assert quotes["error"].abs().max() < 1e-12
    last = quotes.filter(basis="future").row(-1, named=True)
    start = (last["start_date"] - dt.date(2007, 1, 19)).days / 365
    assert last["convexity"] == pytest.approx(0.01**2 * start * (2 * last["t"] - start) / 2, rel=0.01)  # Ho and Lee's
    assert points["discount"].to_numpy() == pytest.approx(np.exp(-points["zero"] * points["t"]), rel=1e-14)
    # On a log-linear curve the forward rate is flat from node to node, and every node is a point.
    assert -np.diff(np.log(points["discount"])) / np.diff(points["t"]) == pytest.approx(
        points["forward"][1:], abs=1e-11
    )
    with ledger.database.reading() as connection:
        rows = connection.exec_driver_sql("SELECT discount FROM curve_point_results WHERE node ORDER BY line").all()
        assert connection.exec_driver_sql("SELECT count(*) FROM curve_fit_results").scalar() == 20
    assert [row.discount for row in rows] == [1, *quotes["discount"]]
    assert results.write(tmp_path / "out").read_text(encoding="utf-8").count("<svg") == 3


def test_two_steps_give_the_books_tables():
    results = closebell.run(EXAMPLES / "two_step.toml")
    book = pl.read_csv(Path(__file__).with_name("two_step_values.csv"), comment_prefix="#", try_parse_dates=True)
    both = book.join(results["curve_points"], on="date")
    assert both.height == book.height == 75
    assert (both["discount"] - both["short_end"]).abs().max() < 1e-11
    assert both["par_rate"].count() == 60
    assert (100 * both["par_rate"] - both["par_percent"]).abs().max() <= 5e-5
    assert (both["discount"] - both["long_end"]).abs().max() < 1e-5  # what rounding the par rates is worth
    (missed,) = results["curve_fit"].filter(pl.col("error").abs() > 1e-12).to_dicts()
    assert (missed["tenor"], missed["repriced"]) == ("2Y", pytest.approx(0.0528657, abs=1e-7))
    assert "the 2Y swap is missed by 1.95 bp" in results.warnings[0]


@pytest.mark.parametrize("rate", [-0.005, 0.0, 0.08])
def test_two_steps_without_futures_reprice_at_any_level(write, rate):
    rows = [f"{tenor},{rate},deposit" for tenor in ("1M", "6M")] + [f"{n}Y,{rate + n / 1e4},swap" for n in (2, 5, 10)]
    job = BOOK | {"curve": write("curve.csv", "tenor,rate,basis", *rows), "construction": "two_step"}
    results = closebell.run(job | {"conventions": {"market": "eur", "interpolation": "natural_cubic"}})
    assert results["curve_fit"]["error"].abs().max() < 1e-12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": None}, "key 'models': the job needs this key"),
        ({"as_of": None}, "key 'as_of': the curve has no date"),
        ({"models": ["vasicek"], "curve": None}, "key 'curve': models of rates need this key"),
        ({"models": ["vasicek", "heston"]}, "heston is no model of rates"),
        ({"models": ["heston"], "construction": "two_step"}, "key 'construction': is for a curve alone"),
        ({"models": ["hull_white"]}, "hull_white takes the curve as it is, so it needs rate_options"),
        ({"models": ["vasicek"], "fit_to": "options"}, "key 'fit_to': the job has no rate_options"),
        ({"models": ["vasicek"], "by_expiry": True}, "key 'by_expiry': is for option chains"),
        ({"models": ["vasicek"], "weights": "spread"}, "have no spread"),
        ({"models": ["cir"], "fixed": {"r0": -0.01}}, "key 'fixed.r0': must be from 0"),
        ({"models": ["affine"], "params": {"kappa22": 1.0}}, "affine needs sigma22"),
        ({"construction": "two_step", "conventions": {"last_deposit": "1M"}}, "future 2007-03-21 does not go on from"),
    ],
)
def test_what_does_not_go_together_is_refused(keys, message):
    job = BOOK | {"conventions": {"last_deposit": "3M", "futures": 8}} | keys
    with pytest.raises(InputError, match=message):
        prepare({key: value for key, value in job.items() if value is not None})


def uploaded(name, **tables):
    job = prepare(EXAMPLES / name)
    body = {"request": job.request.model_dump(mode="json", exclude_unset=True)}
    body["tables"] = {name: _by_column(table) for name, table in (job.tables | tables).items()}
    return job, CalibrateSubmission.model_validate(json.loads(json.dumps(body)))


@pytest.mark.parametrize("name", ["curve.toml", "two_step.toml", "calibrate.toml"])
def test_the_service_takes_the_same_job(name):
    job, submission = uploaded(name)
    assert submission.request.model_dump() == job.request.model_dump()
    assert all(submission.frames()[name].equals(table) for name, table in job.tables.items())


def test_the_service_checks_the_quotes_again():
    twice = pl.DataFrame({"tenor": ["1Y", "12M"], "rate": 0.01, "basis": "swap"})
    with pytest.raises(ValueError, match="ends on the same day"):
        uploaded("curve.toml", curve_quotes=twice)[1].frames()
    bare = pl.DataFrame({"instrument": ["cap"], "right": "payer", "tenor": "5Y"})
    with pytest.raises(ValueError, match="needs a price or a volatility"):
        uploaded("calibrate.toml", rate_options=bare)[1].frames()
