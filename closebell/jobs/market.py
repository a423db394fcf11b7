"""A row of spot, rates, model and parameters for each underlying that is held."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, Table, read_market
from closebell.readers.names import spelled_as
from pricing.catalogue import MODELS, PARAMETERS
from pricing.checks import CONTRACT, doubts, out_of_range
from pricing.errors import some_of, unknown
from pricing.models.model import Quantity
from pricing.rates.catalogue import RATE_PARAMETERS
from riskengine.market.fits import OF_A_MODEL
from riskengine.market.tables import UNDERLYINGS
from riskengine.rows import floats

FARTHEST_SPOT = 0.005  # between the market file's and the chain's, before it is remarked on

_SPOT, _, _, _R, _Q = CONTRACT
_OF_ANY_STOCK = ("alpha", "beta")  # such a column may well be a stock's, and no model's
_HAS_PARAMETERS = pl.any_horizontal(pl.col(name).is_not_null() for name in OF_A_MODEL if name not in _OF_ANY_STOCK)


def _among(table: pl.DataFrame) -> pl.Expr:
    return pl.col("underlying").is_in(table["underlying"].unique().implode())


def market_file(job: JobFile, name: str | None, with_rates: bool = False) -> Table | None:
    return (
        job.read(read_market, name, tuple(dict.fromkeys(PARAMETERS + RATE_PARAMETERS * with_rates))) if name else None
    )


def named_as_held(table: Table, held: pl.Series, column: str = "underlying") -> Table:
    """With the positions' spelling of each underlying, such as SPX for ^SPX."""
    return replace(table, frame=table.frame.with_columns(spelled_as(table.frame[column], held)))


def held_markets(
    job: JobFile,
    table: Table | None,
    positions: pl.DataFrame,
    carried: pl.DataFrame,
    options: pl.DataFrame,
    quotes: pl.DataFrame,
    has_curve: bool,
    allow_large_values: bool,
) -> pl.DataFrame:
    """A checked row for each underlying of the `positions`.

    Those of the `carried` need a rate and a yield too, and those of the `options` a model or quotes as well.
    """
    markets = UNDERLYINGS.empty()
    if table:
        rows = pl.concat([markets, table.frame.filter(_among(positions))], how="diagonal")
        file = _MarketFile(job, table, allow_large_values)
        file.check(rows, [_SPOT])
        file.check(rows.filter(_among(carried)), [_Q] if has_curve else [_R, _Q])
        modelled = _among(options) & ~_among(quotes)
        file.yield_to_chains(rows.filter(_among(options) & _among(quotes)))
        unmodelled = rows.filter(~modelled).with_columns(
            pl.when(_among(options) & ~_HAS_PARAMETERS).then("model"),
            *(pl.lit(None, UNDERLYINGS.schema[key]).alias(key) for key in OF_A_MODEL),
            pl.when(_among(carried) & ~_among(quotes)).then(pl.col("rates", "yields")),
        )
        markets = pl.concat([file.with_models(rows.filter(modelled)), unmodelled]).select(UNDERLYINGS.schema.names())
    markets = _with_quoted_spots(job, markets, quotes)
    american = quotes.filter(_among(carried) & (pl.col("instrument") == "american"))
    if not has_curve and len(names := markets.filter(_among(american) & pl.col("r").is_null())["underlying"]):
        cause = f"the American quotes on {some_of(names)} need an interest rate: give a curve, or r in the market file"
        raise job.error(cause, "quotes")
    return markets.sort("underlying")


def _with_quoted_spots(job: JobFile, markets: pl.DataFrame, quotes: pl.DataFrame) -> pl.DataFrame:
    spots = quotes.group_by("underlying").agg(quoted=pl.col("spot").median())
    markets = markets.join(spots, on="underlying", how="full", coalesce=True).sort("underlying")
    apart = markets.filter((pl.col("spot") / pl.col("quoted") - 1).abs() > FARTHEST_SPOT)
    for name, spot, quoted in apart.select("underlying", "spot", "quoted").rows():
        job.warnings.append(f"{name} is at {spot:g} in the market file and {quoted:g} in its quotes; the first is used")
    markets = markets.with_columns(spot=pl.coalesce("spot", "quoted")).drop("quoted")
    if len(names := markets.filter(_among(quotes) & pl.col("spot").is_null())["underlying"]):
        fix = 'give it in a market file, or set it for the file, as in { file = "chain.csv", spot = 100 }'
        raise job.error(f"the quotes on {some_of(names)} have no spot: {fix}", "quotes")
    return markets


class _MarketFile:
    def __init__(self, job: JobFile, table: Table, allow_large_values: bool) -> None:
        self.job, self.allow_large_values = job, allow_large_values
        self.path: Path = table.path

    def check(self, rows: pl.DataFrame, quantities: Iterable[Quantity]) -> None:
        """An impossible value is refused. An absent one fails only the positions that need it."""
        for quantity in quantities:
            values = floats(rows, quantity.name)
            for row in np.flatnonzero((values < quantity.low) | (values > quantity.high)).tolist():
                raise InputError(out_of_range(quantity, values[row]), self.path, rows[LINE][row], quantity.name)
            for doubt in doubts([quantity], {quantity.name: values}):
                place = self.path, rows[LINE][doubt.row], doubt.name
                if doubt.implausible and not self.allow_large_values:
                    fix = (
                        "if it is meant, set allow_large_values = true in the job, or else percent = true for the file"
                    )
                    raise InputError(f"{doubt.cause}; {fix}", *place)
                self.job.warnings.append(located(doubt.cause, *place))

    def with_models(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A row with sigma alone is Black-Scholes."""
        unnamed = pl.col("model").is_null()
        others = pl.any_horizontal(
            pl.col(name).is_not_null() for name in OF_A_MODEL if name not in ("sigma", "vols", *_OF_ANY_STOCK)
        )
        for line in rows.filter(unnamed & others)[LINE]:
            raise InputError("these parameters need the name of their model", self.path, line, "model")
        plain = unnamed & (pl.col("sigma").is_not_null() | pl.col("vols").is_not_null())
        for line in rows.filter(plain, pl.col("beta").is_not_null())[LINE].head(1):
            self.job.warnings.append(located("the row names no model, so this is not used", self.path, line, "beta"))
        rows = rows.with_columns(model=pl.when(plain).then(pl.lit("black_scholes")).otherwise("model"))
        for (name,), own in rows.filter(~unnamed).group_by("model", maintain_order=True):
            if name not in MODELS:
                raise InputError(unknown("model", name, MODELS), self.path, own[LINE][0], "model")
            self.check(own, MODELS[name].parameters)
        if len(names := rows.filter(~unnamed, pl.col("q").is_null(), pl.col("yields").is_null())["underlying"]):
            self.job.warnings.append(located(f"there is no q for {some_of(names)}, so it is taken as 0", self.path))
        return rows.with_columns(q=pl.coalesce("q", pl.when(pl.col("yields").is_null()).then(0.0)))

    def yield_to_chains(self, rows: pl.DataFrame) -> None:
        """A model that is named with no parameters is fitted to the quotes."""
        for line, model in (
            rows.filter(~_HAS_PARAMETERS, ~pl.col("model").is_in(list(MODELS))).select(LINE, "model").rows()
        ):
            raise InputError(unknown("model", model, MODELS), self.path, line, "model")
        if len(names := rows.filter(_HAS_PARAMETERS)["underlying"]):
            cause = f"there are quotes on {some_of(names)}, so the model and its parameters are not used"
            self.job.warnings.append(located(cause, self.path))
