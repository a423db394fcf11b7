"""The table of fits, in which the models of each surface are ranked."""

from collections.abc import Iterator

import polars as pl

from pricing.calibration.families import FITTED, optional
from pricing.schedules import SCHEDULES
from riskengine.tables import Tables, notes
from workers.calibrate.surfaces import knots_of
from workers.calibrate.tables import FITS, PARAMETERS, RATE_ERRORS, RESIDUALS

MOST_NOTES = 12


def rank(*, found: pl.DataFrame, misses: pl.DataFrame | None = None) -> Tables:
    """Gather the finished fits and their residuals, the `misses`, into the job's results."""
    found = found.sort("fit").with_columns(
        rank=pl.col("objective").rank("ordinal").over("underlying", "t").cast(pl.Int64)
    )
    good = found.filter(status="ok").drop_nulls("parameters").select("fit", "underlying", "model", "parameters")
    parameters = good.explode("parameters").unnest("parameters").select(PARAMETERS.schema.names())
    fits = found.select(FITS.schema.names())
    models, used = found["model"].unique(maintain_order=True), set(parameters["name"])
    for name in dict.fromkeys(
        name for model in models for name in FITTED[model].names if name in used or name not in optional(model)
    ):
        column = parameters.filter(name=name).select("fit", pl.col("value").alias(name))
        fits = fits.join(column, on="fit", how="left", maintain_order="left")
    occasional = (*(column.name for column in RATE_ERRORS), *SCHEDULES)
    fits = fits.with_columns(found[name] for name in occasional if name in found and found[name].count())
    residuals = RESIDUALS.empty() if misses is None else misses.sort("fit", maintain_order=True)
    tables = {"fits": fits, "parameters": parameters, "residuals": residuals, "knots": knots_of(found)}
    return tables | {"notes": notes(_remarks(fits))}


def _remarks(fits: pl.DataFrame) -> Iterator[str]:
    remarked = fits.drop_nulls("message").sort("converged", maintain_order=True)
    for fit in remarked.head(MOST_NOTES).to_dicts():
        expiry = "" if fit["t"] is None else f" at {fit['expiry'] or format(fit['t'], 'g')}"
        yield f"{fit['model']}{' on ' * bool(fit['underlying'])}{fit['underlying']}{expiry}: {fit['message']}"
    if remarked.height > MOST_NOTES:
        yield f"and {remarked.height - MOST_NOTES:,} more fits have a message: see fits.csv"
