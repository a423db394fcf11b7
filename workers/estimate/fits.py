"""The table of fits, that of their parameters, and what a reader must be told of them."""

import datetime as dt
import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from pricing.estimation.filters.particles import Resampling
from pricing.kernels.jit import Vector
from riskengine.tables import Tables, notes
from workers.estimate.tables import BY_PARAMETER, FITS, PARAMETERS

NOISY = 1.0  # a Monte Carlo error of the log-likelihood that spoils comparisons
MOST_DATES, MOST_NOTES = 8, 5  # in a note, and of a kind


def _log_mean(logs: Vector) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))


def pooled(logs: Vector) -> tuple[float, float]:
    """The log of the replicates' mean likelihood, which is unbiased before the log; and its standard error.

    Where one replicate outweighs the rest, the jackknife sees that the others add little.
    """
    if len(logs) == 1:
        return float(logs[0]), 0.0
    without_each = np.array([_log_mean(np.delete(logs, left_out)) for left_out in range(len(logs))])
    jackknife = math.sqrt(len(logs) - 1) * without_each.std()
    return _log_mean(logs), float(max(jackknife, logs.std(ddof=1) / math.sqrt(len(logs))))


def gather(
    *,
    model: str,
    filter: str,
    observation: str | None,
    resampling: Resampling,
    names: list[str],
    estimates: pl.DataFrame,
    likelihoods: pl.DataFrame,
) -> Tables:
    """Join each fit's estimates, of the parameters with these `names`, to its replicates' pooled likelihood."""
    first = likelihoods.filter(part=0).drop("loglik", "part").rename({"error": "obstacle"})
    logs = likelihoods.group_by("fit", maintain_order=True).agg("loglik")["loglik"]
    pools = [(None, None) if one.has_nulls() else pooled(one.to_numpy()) for one in logs]
    fits = estimates.join(first, on="fit", maintain_order="left").hstack(
        pl.DataFrame(pools, dict.fromkeys(("loglik", "loglik_se"), pl.Float64), orient="row")
    )
    unbounded = pl.when(~pl.col("loglik").is_finite()).then(pl.lit("the data are impossible at these parameters"))
    fits = fits.with_columns(
        model=pl.lit(model), filter=pl.lit(filter), error=pl.coalesce("error", "obstacle", unbounded)
    )
    good = pl.col("error").is_null()
    fits = fits.with_columns(
        pl.when(good).then(pl.col("loglik", "loglik_se")), collapses=pl.col("collapsed").list.len().cast(pl.Int64)
    )
    fits = fits.with_columns(
        *(pl.col("value").list.get(place).alias(name) for place, name in enumerate(names)),
        *(pl.col("se").list.get(place).alias(f"{name}_se") for place, name in enumerate(names)),
        status=pl.when(good).then(pl.lit("ok")).otherwise(pl.lit("failed")),
        best=(pl.col("loglik").rank("ordinal", descending=True).over("series", "window") == 1).fill_null(False),
    )
    return {
        "fits": FITS.conformed(fits).hstack(fits.select(*names, *(f"{name}_se" for name in names))),
        "parameters": fits.filter(good).select(PARAMETERS.schema.names()).explode(BY_PARAMETER),
        "notes": notes(_remarks(fits.filter(good), fits.height > 1, observation, resampling)),
    }


def _remarks(fits: pl.DataFrame, several: bool, observation: str | None, resampling: Resampling) -> Iterator[str]:
    if observation == "return":
        yield (
            'with observation = "return" the filter learns the variance only through rho, and never from the size '
            "of a move: its states and estimates are poor"
        )
    kinds = (
        (~pl.col("converged"), lambda fit: f"it has not converged: {fit['message']}"),
        (pl.col("converged") & pl.col("message").is_not_null(), lambda fit: fit["message"]),
        (pl.col("best") & (pl.col("collapses") > 0), lambda fit: _collapse(fit["collapsed"], resampling)),
        (pl.col("loglik_se") > NOISY, lambda fit: _noise(fit["loglik_se"])),
    )
    for condition, remark in kinds:
        found = fits.filter(condition)
        for fit in found.head(MOST_NOTES).rows(named=True):
            label = (
                f"fit {fit['fit']} ({fit['series']} to {fit['last_date']})".replace("( ", "(") if several else "the fit"
            )
            yield f"{label}: {remark(fit)}"
        if found.height > MOST_NOTES:
            yield f"and likewise {found.height - MOST_NOTES:,} more fits: see fits.csv"


def _noise(error: float) -> str:
    return f"the log-likelihood has a Monte Carlo error of {error:.2g}, and is then likely too low: use more particles"


def _collapse(dates: list[dt.date], resampling: Resampling) -> str:
    more = f" and {len(dates) - MOST_DATES:,} more days" if len(dates) > MOST_DATES else ""
    cause = "without resampling they always do" if resampling == "none" else "few of them explain those days"
    return (
        f"the particles' weights collapsed on {', '.join(map(str, dates[:MOST_DATES]))}{more}; {cause}. "
        "The states of those days are too narrow, and the log-likelihood is likely too low"
    )
