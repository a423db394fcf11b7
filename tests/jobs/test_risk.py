"""A risk job on a random book, against QuantLib."""

import math

import numpy as np
import polars as pl
import pytest

import closebell
from pricing.risk.measures import tail_size
from tests.books import AS_OF, make_book, quantlib_pricer

WINDOW = 100
STRESS = {"spot": [-0.3, 0, 0.08], "vol": [-0.05, 0, 0.1]}
BOOK = make_book(48, 4, WINDOW + 20, seed=3)
HELD = BOOK.held()
BOOKS = ("", "flow", "hedges", "prop")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("risk")
    with closebell.Client(database_url=f"sqlite:///{folder}/ledger.db") as client:
        return client.run(BOOK.write(folder, stress=STRESS, var={"window": WINDOW, "confidence": [0.95, 0.99]}))


def size(row):
    return row["quantity"] * row["multiplier"]


def vol_shifted(row, shift):
    if row["model"] == "heston":
        return row | {name: (math.sqrt(row[name]) + shift) ** 2 for name in ("v0", "theta")}
    return row | {"sigma": row["sigma"] + shift}


def book_sum(book, amounts):
    """With the error that it may have: 1e-6 of the gross notional."""
    own = [(row, amount) for row, amount in zip(HELD, amounts, strict=True) if book in ("", row["book"])]
    return sum(amount for _, amount in own), 1e-6 * sum(abs(size(row)) * row["spot"] for row, _ in own)


@pytest.fixture(scope="module")
def history():
    """Each position's change in value on each day of the window."""
    closes = BOOK.history.filter(pl.col("date") <= AS_OF).tail(WINDOW + 1)
    changes = []
    for row in HELD:
        price, levels = quantlib_pricer(row, "accurate"), closes[row["underlying"]].to_numpy()
        prices = np.array([price(row["spot"] * factor) for factor in levels[1:] / levels[:-1]])
        changes.append(size(row) * (prices - price(row["spot"])))
    return closes["date"][1:].to_list(), np.array(changes)


@pytest.mark.parametrize("number", range(len(HELD)))
def test_value_and_greeks(results, number):
    row, got = HELD[number], results["positions"].row(number, named=True)
    spot, price = row["spot"], quantlib_pricer(row)
    step = spot * 2e-4

    def slope(bumped):
        return (quantlib_pricer(bumped(1e-4))(spot) - quantlib_pricer(bumped(-1e-4))(spot)) / 2e-4 * 0.01

    expected = {
        "value": (price(spot), 1e-6 * spot),
        "delta": ((price(spot + step) - price(spot - step)) / (2 * step), 1e-4),
        "gamma": ((price(spot + step) - 2 * price(spot) + price(spot - step)) / step**2, 5e-3 / spot),
        "vega": (slope(lambda shift: vol_shifted(row, shift)), 2e-6 * spot),
        "rho": (slope(lambda shift: row | {"r": row["r"] + shift}), 5e-6 * spot),
        "theta": (quantlib_pricer(row, days_later=1)(spot) - price(spot), 1e-7 * spot),
    }
    assert (got["id"], got["status"], got["error"]) == (row["id"], "ok", None)
    assert got["value"] == pytest.approx(got["price"] * size(row), rel=1e-15)
    for name, (unit, tolerance) in expected.items():
        assert got[name] / size(row) == pytest.approx(unit, abs=tolerance), (name, row)


def test_stress(results):
    base = [quantlib_pricer(row, "accurate")(row["spot"]) for row in HELD]
    assert results["stress"].height == len(BOOKS) * 9
    for (spot_shift, vol_shift), cells in results["stress"].group_by("spot_shift", "vol_shift"):
        prices = [
            quantlib_pricer(vol_shifted(row, vol_shift), "accurate")(row["spot"] * (1 + spot_shift)) for row in HELD
        ]
        changes = [size(row) * (new - old) for row, new, old in zip(HELD, prices, base, strict=True)]
        for book, pnl in cells.select("book", "pnl").rows():
            expected, tolerance = book_sum(book, changes)
            assert pnl == pytest.approx(expected, abs=tolerance), (book, spot_shift, vol_shift)
    assert results["stress"].filter(spot_shift=0, vol_shift=0)["pnl"].to_list() == [0] * len(BOOKS)


@pytest.mark.parametrize("book", BOOKS)
def test_scenarios_var_and_shortfall(results, history, book):
    dates, changes = history
    expected, tolerance = book_sum(book, changes)
    scenarios = results["scenarios"].filter(book=book)
    assert scenarios["date"].to_list() == dates
    assert scenarios["pnl"].to_numpy() == pytest.approx(expected, abs=tolerance)
    losses = np.sort(-expected)[::-1]
    for confidence, count in [(0.95, 5), (0.99, 1)]:
        got = results["var"].filter(book=book, confidence=confidence).select("var", "es").row(0)
        assert got == pytest.approx((losses[count - 1], losses[:count].mean()), abs=tolerance)


def test_contributions_are_mean_losses_on_the_worst_days_and_sum_to_the_shortfall(results, history):
    _, changes = history
    worst = np.argsort(changes.sum(axis=0))[:5]
    shares = dict(results["contributions"].filter(confidence=0.95).select("id", "es").rows())
    for row, own in zip(HELD, changes, strict=True):
        assert shares[row["id"]] == pytest.approx(-own[worst].mean(), abs=1e-6 * abs(size(row)) * row["spot"])
    assert sum(shares.values()) == pytest.approx(results.summary["var"][0]["es"], rel=1e-6)


def test_totals_add_up_at_every_level(results):
    positions = results["positions"].with_columns(delta_cash=pl.col("delta") * pl.col("spot"))
    pairs = set(positions.select("book", "underlying").rows())
    levels = pairs | {(book, "") for book, _ in pairs} | {("", name) for _, name in pairs} | {("", "")}
    assert results["totals"].select("book", "underlying").rows() == sorted(levels)
    for total in results["totals"].to_dicts():
        own = positions.filter(True, **{key: total[key] for key in ("book", "underlying") if total[key]})
        assert (total["positions"], total["missing"]) == (own.height, 0)
        for name in ("value", "delta", "gamma", "vega", "theta", "rho", "delta_cash"):
            assert total[name] == pytest.approx(math.fsum(own[name]), rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(
    ("window", "confidence", "count"),
    [(500, 0.99, 5), (500, 0.975, 13), (100, 0.95, 5), (250, 0.99, 3), (1000, 0.999, 1), (10, 0.99, 1), (100, 0.7, 30)],
)
def test_the_tail_is_counted_in_exact_arithmetic(window, confidence, count):
    assert tail_size(window, confidence) == count
