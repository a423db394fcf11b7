"""One engine for every product: slices that merge, scenarios of every purpose, and tables that are declared once."""

import datetime as dt
import importlib.metadata
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

import closebell
import riskengine.calculation
import riskengine.products.rates
from riskengine import passes
from riskengine.calculation import Calculation
from riskengine.measures.measure import BOOK, Sum
from riskengine.measures.pnl import BY_SCENARIO
from riskengine.measures.tallies import Tally, summed
from riskengine.products.settings import Pricing
from riskengine.revaluation import Revaluation
from riskengine.scenarios.factors import Factor, Kind, factors_of
from riskengine.scenarios.matrix import CASES, Scenarios
from riskengine.scenarios.stresses import one_test, quote_factors
from riskengine.tables import Table, number, stacked
from scheduler.api.uploads.risk import RiskSubmission
from scheduler.plans import PLANS
from storage.schema import RESULT_ROWS
from tests.books import make_book
from tests.desk import desk_day
from tests.rates import AS_OF, curve_history, swap_book
from workers.version import code_version

CURVES = curve_history(260)


@pytest.fixture(scope="module")
def mixed():
    """Shares, options under two models and swaps, in scenarios that move everything."""
    book, options = make_book(120, 8, 300), {"curve": CURVES, "fixings": CURVES, "conventions": {"market": "usd_libor"}}
    portfolio = closebell.read_portfolio(book.positions) + closebell.read_portfolio(swap_book(40))
    market = closebell.read_market(AS_OF, portfolio, market=book.market, **options)
    scenarios = closebell.make_scenarios(
        portfolio,
        market,
        history=book.history,
        rate_history=CURVES,
        var={"window": 25},
        stress={"spot": [-0.1, 0, 0.1], "vol": [0, 0.05]},
        stress_tests={"nothing": {"spot": 0.0}, "panic": {"spot": -0.2, "vol": 0.1, "rate": 0.01}},
    )
    return Calculation(portfolio, market, scenarios, Pricing())


def calculate(calculation, **changes):
    own = replace(calculation, **changes)
    return closebell.calculate(own.portfolio, own.market, own.scenarios)


def test_slices_hold_each_position_once_and_only_the_market_that_it_needs(mixed, monkeypatch):
    monkeypatch.setattr(riskengine.calculation, "TASK_SECONDS", 1e-4)
    slices = list(mixed.slices())
    assert len(slices) > 20
    assert sorted(name for part in slices for name in part.portfolio.positions["id"]) == sorted(
        mixed.portfolio.positions["id"]
    )
    for part in slices:
        held = set(part.portfolio.positions["underlying"])
        assert set(part.market.tables.get("market", {"underlying": []})["underlying"]) <= held
        assert set(part.scenarios.moves.filter(kind="spot")["name"].drop_nulls()) <= held
        assert ("fixings" in part.market.tables) == ("swap" in part.portfolio.positions["instrument"])


def test_tallies_merge_in_any_grouping(mixed, monkeypatch):
    monkeypatch.setattr(riskengine.calculation, "TASK_SECONDS", 1e-3)
    parts = [passes.valued(part) for part in mixed.slices()]
    names = parts[0].keys() - {passes.VALUED, "notes"}
    assert len(parts) > 4
    assert BY_SCENARIO.name in names
    for name in names:
        first, rest = (summed(stacked(some)[name]) for some in (parts[:3], parts[3:]))
        merged, at_once = summed(pl.concat([first, rest], how="diagonal")), summed(stacked(parts)[name])
        assert_frame_equal(merged, at_once, rel_tol=1e-12, abs_tol=1e-7, check_column_order=False)


def test_no_table_depends_on_the_slices_or_the_blocks_beyond_rounding(mixed, monkeypatch):
    whole = calculate(mixed)
    monkeypatch.setattr(riskengine.products.rates, "_PRICES_AT_ONCE", 100)
    in_blocks = calculate(mixed)
    monkeypatch.setattr(riskengine.calculation, "TASK_SECONDS", 1e-3)
    for result in (in_blocks, calculate(mixed)):
        for name, table in whole.tables.items():
            assert_frame_equal(table, result[name], rel_tol=1e-8, abs_tol=1e-5)


def test_the_products_of_a_book_add_up(mixed):
    instruments = mixed.portfolio.positions["instrument"].unique()
    whole, parts = (
        calculate(mixed),
        [calculate(mixed, portfolio=mixed.portfolio.where(instrument=one)) for one in instruments],
    )
    assert len(parts) == 4
    for name, column in [("scenarios", "pnl"), ("stress", "pnl"), ("stress_tests", "pnl"), ("dv01", "dv01")]:
        added = sum(one[name].filter(book="")[column].to_numpy() for one in parts if one[name].height)
        assert whole[name].filter(book="")[column].to_numpy() == pytest.approx(added, rel=1e-9, abs=1e-5)
    es = whole["contributions"].filter(confidence=0.975)["es"].sum()
    assert es == pytest.approx(whole["var"].filter(book="", confidence=0.975)["es"].item(), rel=1e-9)


def test_a_scenario_that_moves_nothing_gives_exactly_no_gain(mixed):
    result = calculate(mixed)
    assert set(result["stress_tests"].filter(scenario="nothing")["pnl"]) == {0}
    assert set(result["stress"].filter(spot_shift=0, vol_shift=0)["pnl"]) == {0}


def test_dv01_is_a_scenario_of_one_quote(mixed):
    swaps = mixed.portfolio.where(instrument="swap")
    quote = quote_factors(mixed.market, "")[8]
    up, down = (one_test(str(size), [quote], np.array([[size]]), "stress") for size in (0.5e-4, -0.5e-4))
    result = calculate(mixed, portfolio=swaps, scenarios=up + down)
    gains = result["stress_tests"].filter(book="")["pnl"]
    assert abs(gains[0]) > 1
    assert gains[0] - gains[1] == pytest.approx(result["dv01"].filter(book="")["dv01"][8], rel=1e-9)


def test_options_dv01_by_rho_agrees_with_their_prices_on_a_moved_curve(mixed):
    options = mixed.portfolio.where(instrument="european")
    book, today = make_book(120, 8, 300), pl.col("date") == AS_OF

    def value(shift):
        curve = CURVES.filter(today).with_columns(pl.col("rate") + shift)
        market = closebell.read_market(AS_OF, market=book.market, curve=curve, conventions={"market": "usd_libor"})
        return closebell.calculate(options, market)["totals"]["value"][0]

    dv01 = calculate(mixed, portfolio=options, scenarios=None)["dv01"].filter(book="")["dv01"].sum()
    assert dv01 == pytest.approx(value(0.5e-4) - value(-0.5e-4), rel=1e-6)


def test_a_ladder_may_move_rates_as_well_as_volatility(mixed):
    """Its scenarios share a solve, and must agree with the same ones solved apart."""
    factors = [Factor(Kind.SPOT), Factor(Kind.VOL), *factors_of(Kind.RATE, None)]
    moves = np.vstack([[0.9, 1.1], [0.03, 0.03], np.full((len(factors) - 2, 2), 0.01)])
    shared, apart = (
        Scenarios.of(factors, moves, CASES.empty(), "a", "stress", ladders=one) for one in (np.array([1, 1]), None)
    )
    for product in mixed.products():
        gains = [np.vstack([block.gains for block in Revaluation(product, one)]) for one in (shared, apart)]
        assert np.abs(gains[0]).max() > 0
        assert gains[0] == pytest.approx(gains[1], abs=1e-4)


LONGS = Table("longs", "A row for each book.", (BOOK, number("value", meaning="The value of what it has bought")))


def _longs(valuation):
    return valuation.product.positions.select("book", value=np.maximum(valuation.amounts["value"], 0))


@dataclass(frozen=True)
class Longs(Sum):
    tables = (LONGS,)
    tallies = (Tally("longs", _longs),)

    def added_up(self, sums):
        return {LONGS.name: sums[self.tallies[0]]}


def test_a_new_table_is_one_declaration_and_its_measure(mixed):
    result = closebell.calculate(mixed.portfolio, mixed.market, measures=[Longs()])
    longs = result["positions"].filter(pl.col("value") > 0)
    assert result["longs"].row(0) == ("", pytest.approx(longs["value"].sum()))
    assert dict(result["longs"].rows())["flow"] == pytest.approx(longs.filter(book="flow")["value"].sum())


def test_empty_and_full_results_have_the_declared_types(tmp_path):
    full = closebell.run(
        desk_day(tmp_path)
        | {"var": {"window": 30, "backtest": 5, "stressed": {"from": "2010-05-01", "to": "2010-06-30"}}}
    )
    book = make_book(2, 1, 1)
    empty = closebell.run({"kind": "risk", "as_of": AS_OF, "positions": book.positions, "market": book.market})
    assert (empty["backtest"].height, full["backtest"].height > 0) == (0, True)
    for table in PLANS["risk"].results:
        for results in (empty, full):
            schema = results[table.name].schema
            assert {name: table[name].dtype for name in schema} == dict(schema), table.name
            assert table.schema.keys() <= schema.keys()
    assert empty["backtest"].schema["date"] == pl.Date


def test_the_rows_in_sql_are_columns_of_the_declared_tables():
    types = {sa.Text: pl.String, sa.Double: pl.Float64, sa.Integer: pl.Int64, sa.Date: pl.Date, sa.Boolean: pl.Boolean}
    for kind, rows in RESULT_ROWS.items():
        declared = {table.name: table for table in PLANS[kind].results}
        for name, table in rows.items():
            for column in (column for column in table.columns if column.name not in ("job_id", "line")):
                assert declared[name][column.name].dtype == types[type(column.type)], (name, column.name)


SWAPTION = {"id": "s", "underlying": "USD", "instrument": "swaption", "right": "payer", "rate": 0.04, "quantity": 1.0}
SWAPTION |= {"expiry": dt.date(2025, 3, 17), "maturity": dt.date(2030, 3, 19), "normal_vol": 0.01, "multiplier": 1.0}


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("normal_vol", 0.5, "as a decimal, it must be from 0 to 0.4"),
        ("normal_vol", -0.01, "is negative"),
        ("rate", 1.5, "as a decimal, it must be from -1 to 1"),
        ("rate", None, "this needs its coupon, fixed rate or strike"),
        ("black_vol", 0.2, "stands beside a normal_vol"),
        ("frequency", 5.0, "is not the payments in a year"),
        ("day_count", "act/366", "is none of"),
        ("right", "call", "this needs the side of its fixed leg"),
        ("expiry", dt.date(2031, 1, 1), "is not before the maturity"),
        ("start", dt.date(2024, 6, 1), "is before the expiry"),
    ],
)
def test_a_file_and_an_upload_meet_the_same_checks(column, cell, cause):
    row = SWAPTION | {column: cell}
    in_percent = {column: f"{100 * cell}%"} if column in ("normal_vol", "rate") and cell else {}
    with pytest.raises(closebell.InputError, match=f"row 2, column '{column}': .*{cause}"):
        closebell.read_portfolio(pl.DataFrame([row | in_percent]))
    tables = {"positions": {name: [one] for name, one in row.items()}, "market": {"underlying": []}}
    upload = RiskSubmission.model_validate({"request": {"kind": "risk", "as_of": AS_OF}, "tables": tables})
    with pytest.raises(ValueError, match=f"tables.positions.{column}.0: .*{cause}"):
        upload.frames()


@pytest.mark.parametrize("library", ["holidays", "llvmlite"])
def test_a_new_release_of_a_library_that_numbers_depend_on_is_a_new_version(library, monkeypatch):
    before, version = code_version.__wrapped__(), importlib.metadata.version
    monkeypatch.setattr(importlib.metadata, "version", lambda name: version(name) + ".1" * (name == library))
    assert code_version.__wrapped__() != before
