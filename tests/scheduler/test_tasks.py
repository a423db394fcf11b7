"""What crosses a task's boundary: typed arguments on the way in, and declared tables on the way out."""

import dataclasses
import datetime as dt
import functools
import json
import pkgutil
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import polars as pl
import pydantic
import pytest
from polars.testing import assert_frame_equal

import closebell
from pricing.rates.conventions import MARKETS
from riskengine.sections import Section
from scheduler.estimate.request import EstimateRequest
from workers import tasks
from workers.calibrate import settings as calibration
from workers.calibrate import tables as calibrated
from workers.estimate import settings as estimation
from workers.estimate import tables as estimated
from workers.scan.points import Stretch
from workers.scan.prices import BOUNDARIES, Pricing

KINDS = list(tasks.KINDS)

PLAIN = (bool, int, float, str, type(None), dt.date, pl.DataFrame)


def members(hint):
    """The annotations inside a function, dataclass, NamedTuple or pydantic model, by name; else None."""
    if not isinstance(hint, type):
        return typing.get_type_hints(hint) if hasattr(hint, "__code__") else None
    if issubclass(hint, pydantic.BaseModel):
        return {name: field.annotation for name, field in hint.model_fields.items()}
    if dataclasses.is_dataclass(hint):  # an argument may be of any class that derives from it
        hints, fields = typing.get_type_hints(hint), dataclasses.fields(hint)
        return {one.name: hints[one.name] for one in fields} | {one.__name__: one for one in hint.__subclasses__()}
    return typing.get_type_hints(hint) if hasattr(hint, "_fields") else None


def untyped(hint, path="", within=()):
    """The path to each place in an annotation that does not say what it holds."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in PLAIN or hint is ... or origin is Literal or hint in within:
        return []
    if arguments:
        inner = arguments[:1] if origin is Annotated else arguments
        return [place for one in inner for place in untyped(one, path, within)]
    if (fields := members(hint)) is None:
        return [path]
    places = [place for name, one in fields.items() for place in untyped(one, f"{path}.{name}", (*within, hint))]
    # An abstract class travels as whichever of its subclasses it is.
    children = hint.__subclasses__() if dataclasses.is_dataclass(hint) else []
    return places + [place for child in children for place in untyped(child, path, (*within, hint))]


@pytest.mark.parametrize("kind", KINDS)
def test_a_task_says_what_each_argument_holds(kind):
    assert untyped(pkgutil.resolve_name(tasks.KINDS[kind]), kind) == []


@pytest.mark.parametrize(
    "loose", [Any, object, dict, list, dict[str, Any], list[dict], pydantic.JsonValue, Callable, int | object]
)
def test_a_loose_type_is_found_at_any_depth(loose):
    @dataclasses.dataclass
    class Inner:
        cell: Annotated[loose, "a remark"] | None

    class Middle(NamedTuple):
        inner: Sequence[Inner]

    class Outer(Section):
        middle: dict[str, tuple[Middle, ...]]

    def task(count: int, outer: Outer):
        pass

    assert untyped(task) == [".outer.middle.inner.cell"]


FRAME = pl.DataFrame({"x": [1.5, None]})
STRETCH = Stretch(3, 7, {"spot": 100.0, "right": "put", "correlation": "0.5"}, 2**63 - 1, {"t": [0.1, 1 / 3]}, 4)
RATES = calibration.RateSettings(dt.date(2011, 2, 14), MARKETS["usd_libor"], "two_step", "30/360", True, 0.1)
FITTING = calibration.Fitting("vol", "vega", 2.0, 0.005, True, "powell", "auto", "fast", 1, RATES)
GIVEN = calibration.Given({"v0": 0.04}, {"rho": -0.7}, {"kappa": [0.5, 10.0]}, {})
FIT = calibration.Fit(2, "SPX", "heston", GIVEN, calibration.SurfaceRecipe("slv", "quotes", 0.5), 0.25, 1, 40, None)
WINDOW = estimation.Fit(1, "SPX", 0, 253, 0, {"rho": -0.5}, part=3)
PRIORS = {"fit": "pmcmc", "priors": {"phi": {"mean": 0.97, "sd": 0.02}}, "rolling": {"window": 252}}
OF_PRICES = EstimateRequest(kind="estimate", model="log_variance", **PRIORS).for_prices()
OF_RATES = EstimateRequest(kind="estimate", model="affine", bounds={"noise": [1e-4, 1e-2]}).for_rates()
CLEANING = {"underlying": "SPX", "as_of": dt.date(2012, 3, 27), "filters": calibration.QuoteFilters(min_days=7)}


def through_the_ledger(monkeypatch, kind, arguments):
    """The arguments as the task's function gets them, once they have been packed and stored as JSON."""
    module, _, name = tasks.KINDS[kind].partition(":")
    function, received = pkgutil.resolve_name(tasks.KINDS[kind]), {}
    monkeypatch.setattr(f"{module}.{name}", functools.wraps(function)(lambda **given: received.update(given) or {}))
    settings, tables = tasks.packed(kind, arguments)
    tasks.run(kind, json.loads(json.dumps(settings, allow_nan=False)), tables)
    return received


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("scan", {"stretch": STRETCH, "pricing": Pricing("high", True, "1:0.03", {"hjm": "1:0.01"}), "listed": FRAME}),
        ("clean", CLEANING | {"quotes": FRAME}),
        ("curve", {"settings": RATES, "curve_quotes": FRAME}),
        ("finish", {"job": FITTING, "searches": [calibration.Search(FIT, 500, 2)], "targets": FRAME, "ends": FRAME}),
        ("search", {"job": OF_PRICES, "fits": [WINDOW], "budget": None, "history": FRAME}),
        ("search", {"job": OF_RATES, "fits": [WINDOW], "budget": 10, "checkpoint": FRAME}),
    ],
)
def test_arguments_arrive_as_they_were_given(monkeypatch, kind, arguments):
    received = through_the_ledger(monkeypatch, kind, arguments)
    assert received.keys() == arguments.keys()
    for name, given in arguments.items():
        assert repr(received[name]) == repr(given)  # which also tells 1 from 1.0, and sees the order of keys


def test_a_table_that_is_absent_is_left_to_its_default(monkeypatch):
    assert through_the_ledger(monkeypatch, "rank", {"found": FRAME, "misses": None}).keys() == {"found"}
    assert tasks.packed("rank", {"found": ["a", "b"], "misses": []}) == ({}, {"found": ["a", "b"]})


def test_tables_come_back_by_name():
    assert_frame_equal(tasks.run("echo", *tasks.packed("echo", {"one": FRAME}))["one"], FRAME)


def test_a_wrong_argument_is_refused_when_it_is_packed():
    with pytest.raises(TypeError, match="has no argument 'seed'"):
        tasks.packed("scan", {"seed": 1})
    with pytest.raises(ValueError, match="Expected `int`"):
        tasks.packed("scan", {"stretch": dataclasses.replace(STRETCH, count="seven")})


def test_a_wrong_setting_is_refused_before_the_task_runs():
    settings, _ = tasks.packed("scan", {"stretch": STRETCH, "pricing": Pricing("fast", False)})
    settings["pricing"]["accuracy"] = "perfect"
    with pytest.raises(pydantic.ValidationError, match="accuracy"):
        tasks.run("scan", settings, {})


AMERICAN = {"model": "black_scholes", "instrument": "american", "right": "put", "spot": 100, "strike": 100, "t": 1}
CHAIN = {name: f"examples/demo/{name}.csv" for name in ("quotes", "market", "curve")} | {"as_of": "2012-03-27"}
CLOSES = {"history": "examples/estimate/sp500.csv", "start": "2008-01-01", "end": "2008-12-31", "smooth": True}
SAMPLING = {"fit": "pmcmc", "search_particles": 16, "particles": 100, "pmcmc": {"chains": 2, "warmup": 0, "draws": 10}}
PANEL = {"history": "examples/rates/simulated_panel.csv", "periods_per_year": 52, "factors": 1, "starts": 1}


@pytest.mark.parametrize(
    ("job", "declared"),
    [
        ({"kind": "scan", "boundaries": True, "fixed": AMERICAN | {"r": 0.05, "sigma": 0.2}}, [BOUNDARIES]),
        (
            {"kind": "calibrate", "models": ["black_scholes", "local_vol"], "accuracy": "fast"} | CHAIN,
            [
                *(calibrated.FITS, calibrated.PARAMETERS, calibrated.RESIDUALS),
                *(calibrated.DROPPED, calibrated.ARBITRAGE, calibrated.KNOTS),
            ],
        ),
        (
            "examples/rates/short_rate.toml",
            [
                *(calibrated.FITS, calibrated.RATE_RESIDUALS, calibrated.RATE_DROPPED),
                *(calibrated.CURVE_FIT, calibrated.CURVE_POINTS),
            ],
        ),
        (
            {"kind": "estimate", "model": "log_variance", "starts": 1} | CLOSES | SAMPLING,
            [estimated.FITS, estimated.PARAMETERS, estimated.STATES, estimated.SMOOTHED, estimated.DRAWS],
        ),
        ({"kind": "estimate", "model": "affine"} | PANEL, [estimated.FITS, estimated.STATES, estimated.TENORS]),
    ],
)
def test_results_begin_with_their_declared_columns_and_types(job, declared, request, monkeypatch):
    monkeypatch.chdir(request.config.rootpath)
    results = closebell.run(job)
    for table in declared:
        found = results[table.name]
        assert found.schema.names()[: len(table.schema)] == table.schema.names()
        assert found.select(table.schema.names()).schema == table.empty().schema
        assert not list(table.faults(found))
