"""Prices of a stretch of a scan's points, with Greeks and implied volatilities on request."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import NOT_CONVERGED, Accuracy
from pricing.catalogue import MODELS
from pricing.errors import unknown
from pricing.implied import SOLVERS
from pricing.kernels.jit import Vector
from pricing.methods.grids import default_grid
from pricing.methods.grids.boundary import regions
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.instruments import RATE_TERMS_OF
from pricing.rates.methods import OFF_TARGET
from riskengine.batches import SIGN, Group, checked_batch, option_groups
from riskengine.rows import Failures, alike, floats, number_columns
from riskengine.tables import Table, Tables, count, flag, number, text
from workers.scan.paths import PARTS, estimates, part_of, pooled
from workers.scan.points import NUMERIC_INPUTS, WORD_INPUTS, Stretch
from workers.scan.rates import ON_RATES, RateGroup, rate_groups, volatilities, with_quoted_sigma

GREEKS = ("delta", "gamma", "vega", "theta_day", "rho_rate")  # theta and rho are parameters of the Heston model
SPOT_GREEKS = ("delta", "gamma", "theta_day")  # which instruments on rates lack
POINTS = Table(
    "points",
    "A row for each point. The file also has its inputs, and whatever else the scan asks for.",
    (
        text("status", meaning="Whether it was priced", words=("ok", "failed")),
        text("error", meaning="Why it failed, if it did"),
        text("method", meaning="The method that priced it"),
        number("price", meaning="The price of one unit"),
    ),
)
BOUNDARIES = Table(
    "boundaries",
    "The spots at which each American option is exercised early, at each of several times.",
    (
        count("point", meaning="The option's row of points.csv, counted from 1"),
        number("time", unit="years", meaning="The time from today"),
        flag("exercised", meaning="Whether there is a region of exercise then"),
        number("lower", meaning="The lowest spot of that region; empty if it is open below"),
        number("upper", meaning="The highest spot of that region; empty if it is open above"),
    ),
)


@dataclass(frozen=True)
class Pricing:
    """How all the points of a scan are priced."""

    accuracy: Accuracy
    greeks: bool
    rates: str = ""  # today's curve as a schedule, for the points that have none of their own
    loadings: dict[str, str] = field(default_factory=dict)  # likewise the factors of each HJM model, by its name


def price(
    *,
    stretch: Stretch,
    pricing: Pricing,
    implied_vol: bool = False,
    boundaries_from: int = 0,
    may_simulate: bool = False,
    has_rates: bool = False,
    listed: pl.DataFrame | None = None,
    axes: pl.DataFrame | None = None,
    simulated: pl.DataFrame | None = None,
) -> Tables:
    """Price a stretch of points, and give each one's inputs and results as a row of `points`.

    If exercise boundaries are wanted, `boundaries_from` is the number of the first point, counted from 1. Points whose
    paths were `simulated` by earlier tasks are only pooled.
    """
    points, accuracy, greeks = stretch.points(listed, axes), pricing.accuracy, pricing.greeks
    contracts, failures = _contracts(points, stretch.seed, pricing)
    on_rates, forwards = _on_rates(contracts), np.full(points.height, np.nan)
    implied, no_implied = np.full(points.height, np.nan), Failures(points.height)
    if implied_vol:
        contracts = _with_solved_sigma(contracts, implied, accuracy, failures)
        contracts = with_quoted_sigma(contracts, failures) if has_rates else contracts
    names, methods = ("price", *GREEKS) if greeks else ("price",), contracts["method"].clone()
    values, (stderr, paths) = np.full((len(names), points.height), np.nan), np.full((2, points.height), np.nan)
    for group in _groups(contracts, failures):
        rows, method = group.rows, group.method
        if method.estimate:
            found = estimates(group, accuracy, greeks) if simulated is None else pooled(simulated, rows)
            values[:, rows], stderr[rows], paths[rows] = found[:-2], *found[-2:]
        else:
            values[:, rows] = (method.greeks if greeks else method.price)(group.batch, accuracy)
        methods = methods.scatter(rows, method.name)
        if isinstance(group, RateGroup):
            forwards[rows] = group.pricer.forwards(group.batch)
            failures.add(rows[np.isnan(values[0, rows]) & np.isfinite(stderr[rows])], OFF_TARGET)
        failures.add(rows[~np.isfinite(values[0, rows])], method.failure)
    is_due = ~(np.isin(names, SPOT_GREEKS)[:, None] & on_rates)
    failures.add(np.flatnonzero((is_due & ~np.isfinite(values)).any(axis=0)), NOT_CONVERGED)

    status = pl.select(status=pl.when(pl.Series(failures.failed)).then(pl.lit("failed")).otherwise(pl.lit("ok")))
    first, *others = number_columns(dict(zip(names, values, strict=True)), failures.failed)
    results = [first, status.to_series(), failures.column().alias("error"), methods, *others]
    if may_simulate:
        results += number_columns({"stderr": stderr, "paths_used": paths}, failures.failed)
    if has_rates:
        results += number_columns({"forward_rate": forwards}, failures.failed)
    if implied_vol:
        given = floats(contracts, "price")
        prices, asked = np.where(np.isnan(given), values[0], given), np.isnan(implied) & ~failures.failed
        _solve(contracts, prices, asked & ~on_rates, implied, accuracy, no_implied)
        columns = {"implied_vol": implied}
        if has_rates:
            black, normal = volatilities(contracts, prices, asked & on_rates, no_implied)
            columns = {"implied_vol": np.where(on_rates, black, implied), "implied_normal_vol": normal}
        results += number_columns(columns, failures.failed)
        results.append(no_implied.column().alias("implied_vol_error"))
    long = stretch.fixed.keys() & {"surface", "leverage"}  # too long to repeat in every row
    tables = {"points": _beside(points.drop("method", *long, strict=False), results)}
    return tables | ({"boundaries": _boundaries(contracts, failures, boundaries_from)} if boundaries_from else {})


def simulate(
    *,
    stretch: Stretch,
    pricing: Pricing,
    part: int = 0,
    first: int = 0,
    listed: pl.DataFrame | None = None,
    axes: pl.DataFrame | None = None,
) -> Tables:
    """One part of the paths of the points that are simulated. `first` is the first one's place in its own task."""
    contracts, failures = _contracts(stretch.points(listed, axes), stretch.seed, pricing)
    groups = (group for group in _groups(contracts, failures) if group.method.estimate)
    parts = [part_of(group, pricing.accuracy, pricing.greeks, part) for group in groups]
    return {"simulated": pl.concat([pl.DataFrame(schema=PARTS), *parts]).with_columns(pl.col("row") + first)}


def _on_rates(contracts: pl.DataFrame) -> NDArray[np.bool_]:
    return contracts.select(ON_RATES).to_series().to_numpy()


def _groups(contracts: pl.DataFrame, failures: Failures) -> Iterator[Group | RateGroup]:
    on_rates = _on_rates(contracts)
    yield from option_groups(contracts, ~on_rates, failures)
    yield from rate_groups(contracts, on_rates, failures)


def _boundaries(contracts: pl.DataFrame, failures: Failures, first: int) -> pl.DataFrame:
    """From the model's default grid, whichever method gave the price. An open end is empty."""
    parts, chosen = [BOUNDARIES.empty()], contracts["instrument"].eq_missing("american").to_numpy()
    for group in option_groups(contracts.with_columns(method=None), chosen & ~failures.failed, Failures(len(chosen))):
        row, time, lower, upper = regions(default_grid(group.model, "american"), group.batch)
        ends = (
            pl.Series(np.where((end > 0) & (end < np.inf), end, np.nan), nan_to_null=True) for end in (lower, upper)
        )
        columns = [pl.Series(first + group.rows[row]), pl.Series(time), pl.Series(~np.isnan(lower)), *ends]
        parts.append(BOUNDARIES.conformed(pl.DataFrame(columns, BOUNDARIES.schema.names())))
    return pl.concat(parts).sort("point", "time")


def _contracts(points: pl.DataFrame, seed: int, pricing: Pricing) -> tuple[pl.DataFrame, Failures]:
    """The inputs alone, so that no other column of the user's can be taken for one of ours."""
    no_words = pl.repeat(None, points.height, dtype=pl.String, eager=True)
    words = {name: points.get_column(name, default=no_words) for name in WORD_INPUTS}
    numbers = {name: points[name] for name in NUMERIC_INPUTS if name in points.columns}
    contracts = pl.DataFrame(words | numbers).with_columns(SIGN, q=pl.Series(floats(points, "q"), nan_to_null=True))
    contracts = contracts.with_columns(q=pl.coalesce("q", pl.when(pl.col("yields").is_null()).then(0.0)))
    contracts = contracts.with_columns(seed=pl.lit(float(seed % 2**53)))
    failures = Failures(points.height)
    for name in ("model", "instrument"):
        failures.add_where(contracts, pl.col(name).is_null(), pl.lit(f"{name} is missing"))
    for name in set(contracts["model"].drop_nulls().unique()) - {*MODELS, *RATE_MODELS}:
        failures.add_where(contracts, pl.col("model") == name, pl.lit(unknown("model", name, [*MODELS, *RATE_MODELS])))
    causes = (
        (pl.col("instrument").is_in(list(RATE_TERMS_OF)), pl.format("a {} needs a model of rates", "instrument")),
        (pl.col("right").is_null(), pl.lit("right is missing")),
        (pl.col("sign").is_null(), pl.format("unknown right '{}'; use call, put", "right")),
    )
    for condition, cause in causes:
        failures.add_where(contracts, condition & ~ON_RATES, cause)
    return _in_market(contracts, pricing.rates, pricing.loadings), failures


def _in_market(contracts: pl.DataFrame, rates: str, loadings: dict[str, str]) -> pl.DataFrame:
    """With the job's curve and factors, where a row has none of its own. An option on a spot keeps its r."""
    if rates:
        takes = ON_RATES | pl.Series(np.isnan(floats(contracts, "r")))
        contracts = contracts.with_columns(rates=_or_else("rates", pl.when(takes).then(pl.lit(rates))))
    if loadings:
        contracts = contracts.with_columns(
            loadings=_or_else("loadings", pl.col("model").replace_strict(loadings, default=None))
        )
    return contracts


def _or_else(name: str, other: pl.Expr) -> pl.Expr:
    return pl.coalesce(pl.col(name).replace("", None), other)


def _with_solved_sigma(
    contracts: pl.DataFrame, implied: Vector, accuracy: Accuracy, failures: Failures
) -> pl.DataFrame:
    """A Black-Scholes row that gives a price in place of sigma is priced at the volatility which that implies."""
    sigma, prices = floats(contracts, "sigma"), floats(contracts, "price")
    asked = contracts["model"].eq_missing("black_scholes").to_numpy() & np.isnan(sigma) & ~np.isnan(prices)
    _solve(contracts, prices, asked & ~failures.failed, implied, accuracy, failures)
    return contracts.with_columns(sigma=np.where(asked, implied, sigma))


def _solve(
    contracts: pl.DataFrame,
    prices: Vector,
    chosen: NDArray[np.bool_],
    implied: Vector,
    accuracy: Accuracy,
    failures: Failures,
) -> None:
    for (instrument,), rows in alike(contracts, chosen, "instrument"):
        if instrument not in SOLVERS:
            failures.add(rows, f"only {' and '.join(SOLVERS)} options have an implied volatility")
            continue
        rows, batch = checked_batch(contracts, rows, None, instrument, failures)
        solved = SOLVERS[instrument](batch, prices[rows], accuracy)
        implied[rows], none = solved.sigma, np.isnan(solved.sigma)
        failures.add(rows[none], solved.reasons[none])


def _beside(points: pl.DataFrame, results: list[pl.Series]) -> pl.DataFrame:
    """An input that has a result's name is kept under another."""
    for result in results:
        name = result.name
        while name in points.columns:
            name = f"input_{name}"
        points = points.rename({result.name: name}, strict=False).with_columns(result)
    return points
