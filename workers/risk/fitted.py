"""Options that are priced from a model that was fitted to quotes, at the forwards and rates that those imply."""

import numpy as np
import polars as pl

from pricing.batch import Batch
from pricing.catalogue import MODELS, find_method
from pricing.implied import european_volatility
from pricing.kernels.jit import Vector
from pricing.models.model import Model
from workers.rows import Failures, alike, checked_batch, floats

LEAST_TIME_VALUE = 1e-10  # of the spot, for a volatility that is not rounding
MOST_HALVINGS = 12


def with_fits(market: pl.DataFrame, fits: pl.DataFrame | None) -> pl.DataFrame:
    market = market if "fitted" in market else market.with_columns(fitted=False)
    if fits is None:
        return market.with_columns(unfitted=pl.lit(None, pl.String))
    parameters = dict.fromkeys(name for model in fits["model"] for name in MODELS[model].names)
    failures = fits.select("underlying", unfitted=pl.format("{} could not be fitted: {}", "model", "error"))
    market = market.update(fits.select("underlying", *parameters), on="underlying")
    return market.join(failures, on="underlying", how="left", maintain_order="left")


def back_on_models(marked: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
    """Of what their chain gave them, these keep the rate and the yield."""
    own = contracts["fitted"].fill_null(False) & contracts["mark"].eq_missing("model")
    return marked.with_columns(
        contracts[name].zip_with(own, marked[name]) for name in ("model", "sigma", "mark", "bid", "ask")
    )


def americans_at_model_volatilities(contracts: pl.DataFrame) -> pl.DataFrame:
    """The way back from how American quotes were fitted: Black-Scholes, at the volatility of the model's European."""
    chosen = pl.col("fitted") & (pl.col("mark") == "model") & (pl.col("instrument") == "american")
    sigma = np.full(contracts.height, np.nan)
    for (name,), rows in alike(contracts, contracts.select(chosen.fill_null(False)).to_series().to_numpy(), "model"):
        rows, batch = checked_batch(contracts, rows, MODELS[name].parameters, Failures(contracts.height))
        sigma[rows] = _volatilities(MODELS[name], batch) if len(rows) else 0
    found = pl.Series(~np.isnan(sigma))
    return contracts.with_columns(
        sigma=pl.Series(np.where(found, sigma, floats(contracts, "sigma")), nan_to_null=True),
        model=pl.when(found).then(pl.lit("black_scholes")).otherwise("model"),
        mark=pl.when(found).then(pl.lit("model_vol")).otherwise("mark"),
    )


def _volatilities(model: Model, batch: Batch) -> Vector:
    """Where the European is worthless, that of a strike nearer the money."""
    forward = batch["spot"] * np.exp((batch["r"] - batch["q"]) * batch["t"])
    batch, sigma = batch.replace(sign=np.where(batch["strike"] < forward, -1.0, 1.0)), np.zeros(len(batch))
    left = np.arange(len(batch))
    for halvings in range(MOST_HALVINGS):
        own = batch.take(left)
        own = own.replace(strike=forward[left] * (own["strike"] / forward[left]) ** 0.5**halvings)
        prices = find_method(model, "european").price(own, "high")
        worthless = prices < LEAST_TIME_VALUE * own["spot"]
        sigma[left[~worthless]] = european_volatility(own, prices).sigma[~worthless]
        if not len(left := left[worthless]):
            break
    return sigma
