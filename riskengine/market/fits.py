"""Underlyings whose options are priced by a model that was fitted to their quotes.

In a job's table of underlyings, such a row is marked `fitted`. Its parameters are blank until they are found.
"""

from collections.abc import Mapping

import polars as pl

from pricing.catalogue import MODELS, PARAMETERS
from pricing.models.model import Model
from riskengine.market.snapshot import Market
from riskengine.market.tables import CHAINS, FITTED, UNDERLYINGS
from riskengine.tables import with_all

OF_A_MODEL = (*PARAMETERS, "vols", "surface", "leverage")
IS_BLANK = pl.all_horizontal(pl.col(f"^({'|'.join(OF_A_MODEL)})$").is_null())  # a stored market may lack later columns


def fitted_inputs(model: Model) -> list[str]:
    """What a fit of the model gives. A surface is of spots at later times, so it goes with its own forwards."""
    return [*model.inputs, "rates", "yields"] if model.surface else model.inputs


def to_be_fitted(underlyings: pl.DataFrame) -> dict[str, str]:
    """The model of each underlying whose parameters are still to be found."""
    if "fitted" not in underlyings.columns:
        return {}
    return dict(underlyings.filter("fitted", IS_BLANK).select("underlying", "model").rows())


def with_models(underlyings: pl.DataFrame, rows: Mapping[str, Mapping[str, object]]) -> pl.DataFrame:
    """The underlyings, of which those in `rows` are marked as fitted and take its model and any parameters."""
    underlyings = with_all(underlyings, UNDERLYINGS.columns)
    schema = underlyings.select("underlying", "model", *OF_A_MODEL, "rates", "yields").schema
    given = pl.DataFrame([{"underlying": name, **row} for name, row in rows.items()], schema)
    underlyings = underlyings.update(given, on="underlying", include_nulls=True)
    return underlyings.with_columns(fitted=pl.col("underlying").is_in(list(rows)))


def with_fits(market: Market, fits: pl.DataFrame | None) -> Market:
    """The market with the parameters that were to be found, from a table like a calibration's fits.csv."""
    if "fitted" not in (underlyings := market[UNDERLYINGS]).columns:
        return market
    fitted = FITTED.conformed(underlyings.filter("fitted"))
    if fits is not None:
        wanted = underlyings.filter("fitted", IS_BLANK)
        fits = fits.join(wanted, on=["underlying", "model"], how="semi", maintain_order="left")
        names = dict.fromkeys(name for model in fits["model"] for name in fitted_inputs(MODELS[model]) if name in fits)
        underlyings = underlyings.update(fits.select("underlying", *names), on="underlying")
        failures = fits.select("underlying", unfitted=pl.format("{} could not be fitted: {}", "model", "error"))
        fitted = fitted.update(failures, on="underlying")
    return market.with_tables({UNDERLYINGS.name: underlyings.drop("fitted"), FITTED.name: fitted})


def under_model(market: Market, model: str, fits: pl.DataFrame | None) -> Market:
    """A market of just the underlyings that have quotes, each with its fit of this model."""
    quoted = market[UNDERLYINGS].join(market[CHAINS], on="underlying", how="semi", maintain_order="left")
    modelled = with_models(quoted, {name: {"model": model} for name in quoted["underlying"]})
    return with_fits(market.with_tables({UNDERLYINGS.name: modelled}), fits)
