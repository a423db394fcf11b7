"""Options that are priced from a model that was fitted to quotes, at the forwards and rates that those imply."""

import polars as pl

from pricing.catalogue import MODELS, find_method
from pricing.models.model import Model

# Those whose Europeans are quick enough to price anew in every scenario.
AT_MODEL_VOL = [
    name for name, one in MODELS.items() if name != "black_scholes" and not find_method(one, "european").handles
]


def fitted_inputs(model: Model) -> list[str]:
    """A surface is of spots at later times, so it goes with the forwards that it was fitted on."""
    return [*model.inputs, "rates", "yields"] if model.surface else model.inputs


def with_fits(market: pl.DataFrame, fits: pl.DataFrame | None) -> pl.DataFrame:
    market = market if "fitted" in market else market.with_columns(fitted=False)
    if fits is None:
        return market.with_columns(unfitted=pl.lit(None, pl.String))
    parameters = dict.fromkeys(name for model in fits["model"] for name in fitted_inputs(MODELS[model]) if name in fits)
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
    chosen = pl.col("fitted") & (pl.col("instrument") == "american") & pl.col("model").is_in(AT_MODEL_VOL)
    chosen &= pl.col("dividends").is_null() if "dividends" in contracts else True
    return contracts.with_columns(method=pl.when(chosen).then(pl.lit("model_vol")).otherwise("method"))
