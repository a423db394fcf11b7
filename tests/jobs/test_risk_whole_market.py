"""A risk job in which spots, volatilities and rates all move, position by position against QuantLib."""

import functools

import numpy as np
import polars as pl
import pytest

import closebell
from pricing.batch import SCENARIO_ERRORS
from tests.arrays import assert_allclose
from tests.books import make_book, make_levels, quantlib_pricer

WINDOW = 60
BOOK = make_book(20, 4, WINDOW, seed=5)
BOOK = BOOK._replace(positions=BOOK.positions.with_columns(book="id"))
LEVELS = make_levels(BOOK)


@functools.cache
def quantlib_gains():
    gains = {}
    for row in BOOK.held():
        price = quantlib_pricer(row, "accurate")
        gains[row["id"]] = np.array([price(*moved) for moved in LEVELS.scenarios(BOOK, row)]) - price(row["spot"], 0)
    return gains


@pytest.fixture(scope="module", params=["fast", "standard", "high"])
def accuracy(request):
    return request.param


@pytest.fixture(scope="module")
def results(tmp_path_factory, accuracy):
    folder = tmp_path_factory.mktemp("market")
    keys = {"accuracy": accuracy, "var": {"window": WINDOW, "confidence": [0.95]}, **LEVELS.write(folder)}
    with closebell.Client(database_url=f"sqlite:///{folder}/ledger.db") as client:
        return client.run(BOOK.write(folder, **keys))


def test_every_position_keeps_the_promise_in_every_scenario(results, accuracy):
    allowed = SCENARIO_ERRORS.get(accuracy, 1e-6)
    for row in BOOK.held():
        pnl = results["scenarios"].filter(book=row["id"]).sort("date")["pnl"].to_numpy()
        unit = pnl / (row["quantity"] * row["multiplier"])
        assert_allclose(unit, quantlib_gains()[row["id"]], rtol=0, atol=allowed * row["spot"])


def test_the_contributions_add_up_to_the_shortfall(results):
    shortfall = results["var"].filter(book="")["es"].item()
    assert results["contributions"].select(pl.col("es").sum()).item() == pytest.approx(shortfall, rel=1e-12)
