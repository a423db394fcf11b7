"""Options that are priced from a model that was fitted to quotes, at the forwards and rates that those imply."""

import polars as pl

from pricing.catalogue import MODELS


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
    chosen = pl.col("fitted") & (pl.col("instrument") == "american") & (pl.col("model") != "black_scholes")
    return contracts.with_columns(method=pl.when(chosen).then(pl.lit("model_vol")).otherwise("method"))
