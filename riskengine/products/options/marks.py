"""The inputs at which each option is priced: from the market file, the curve, or its underlying's quotes.

A table of contracts has each option beside those inputs. Its column `mark` says where its price comes from.
"""

import numpy as np
import polars as pl

from pricing.catalogue import MODELS, find_method, simulates
from pricing.implied import SOLVERS
from riskengine.batches import SIGN
from riskengine.market.chains import FUNDING_GAP, surfaces
from riskengine.market.snapshot import Market, years_to
from riskengine.market.tables import CHAIN_RATES, CHAINS, FITTED, OFFERED
from riskengine.products.product import lacks_a_rate, lacks_a_spot
from riskengine.products.settings import Pricing
from riskengine.rows import Failures, Floats, alike, floats, where

# The models whose Europeans are quick enough to price anew in every scenario.
AT_MODEL_VOL = [
    name for name, one in MODELS.items() if name != "black_scholes" and not find_method(one, "european").handles
]

_CONTRACT = ["underlying", "instrument", "expiry", "strike", "right"]
_NO_NUMBER = pl.lit(None, pl.Float64)
_AT_EXPIRY = {"model": "black_scholes", "r": 0.0, "q": 0.0, "sigma": 0.0}
_mark = pl.col("mark")


def contracts_of(positions: pl.DataFrame, market: Market, currency: str, pricing: Pricing) -> pl.DataFrame:
    """The options beside all that their prices depend on, with the `method` that each must take, if any."""
    contracts = with_fitted(_on_models(market.beside_underlyings(positions, currency), market), market)
    if market[CHAIN_RATES].height:
        quoted = _at_mids(_on_smiles(contracts, market), market[OFFERED])
        # Of what the quotes gave them, those with a fitted model keep just the rate and the yield.
        is_fitted = contracts["fitted"] & (contracts["mark"] == "model")
        contracts = quoted.with_columns(
            contracts[name].zip_with(is_fitted, quoted[name]) for name in ("model", "sigma", "mark", "bid", "ask")
        )
    return _with_simulation(with_methods(contracts, pricing), pricing)


def _on_models(contracts: pl.DataFrame, market: Market) -> pl.DataFrame:
    """With no time left every model gives the payoff, so nothing but the spot is asked for."""
    t = pl.col("t")
    mark = pl.when(t < 0).then(pl.lit("expired")).when(t == 0).then(pl.lit("payoff")).otherwise(pl.lit("model"))
    styles = pl.col("instrument").replace("american", "european")
    return contracts.with_columns(
        SIGN,
        *([years_to(market.as_of, "start")] if "start" in contracts.columns else []),
        *(pl.when(t == 0).then(pl.lit(value)).otherwise(name).alias(name) for name, value in _AT_EXPIRY.items()),
        instrument=pl.when(t == 0).then(styles).otherwise("instrument"),
        mark=mark,
        bid=_NO_NUMBER,
        ask=_NO_NUMBER,
    )


def with_fitted(contracts: pl.DataFrame, market: Market) -> pl.DataFrame:
    """The contracts with `fitted`: whether their model was fitted to their underlying's quotes."""
    return contracts.with_columns(fitted=pl.col("underlying").is_in(market[FITTED]["underlying"].implode()))


def with_methods(contracts: pl.DataFrame, pricing: Pricing) -> pl.DataFrame:
    """The contracts with the `method` that the settings choose for them. It is empty where the catalogue chooses."""
    at_model_vol = pl.col("fitted") & (pl.col("instrument") == "american") & pl.col("model").is_in(AT_MODEL_VOL)
    at_model_vol &= pl.col("dividends").is_null() if "dividends" in contracts.columns else True
    is_simulated = pl.lit(bool(pricing.simulation and pricing.simulation.all)) & (_mark != "payoff")
    at_model_vol &= pricing.fitted_americans == "model_vol"
    method = pl.when(is_simulated).then(pl.lit("monte_carlo")).when(at_model_vol).then(pl.lit("model_vol"))
    return contracts.with_columns(method=method)


def _with_simulation(contracts: pl.DataFrame, pricing: Pricing) -> pl.DataFrame:
    """`steps` are only for those that are simulated, as they would fix a grid too."""
    settings = {name: one for name, one in pricing.simulation or () if name != "all" and one is not None}
    settings["seed"] = pricing.seed % 2**53
    columns = {name: pl.lit(one if isinstance(one, str) else float(one)) for name, one in settings.items()}
    if "steps" in columns:
        kinds = contracts.select("model", "instrument", pl.col("method").fill_null("auto")).rows()
        simulated = {kind for kind in set(kinds) if simulates(*kind)}
        is_simulated = pl.Series([kind in simulated for kind in kinds], dtype=pl.Boolean)
        columns["steps"] = pl.when(is_simulated).then(columns["steps"])
    return contracts.with_columns(**columns)


def _on_smiles(contracts: pl.DataFrame, market: Market) -> pl.DataFrame:
    by_underlying = surfaces(market)
    is_quoted = where(contracts, (_mark == "model") & pl.col("underlying").is_in(list(by_underlying)))
    strike, r, q, sigma = (floats(contracts, name) for name in ("strike", "r", "q", "sigma"))
    is_covered = np.zeros(contracts.height, dtype=bool)
    for (name, root, t, sign), rows in alike(contracts, is_quoted, "underlying", "root", "t", "sign"):
        r[rows], q[rows], sigma[rows], is_covered[rows] = by_underlying[name].marks(root, t, sign, strike[rows])
    source = pl.when(pl.Series(is_covered)).then(pl.lit("smile")).otherwise(pl.lit("extrapolated"))
    return contracts.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in {"r": r, "q": q, "sigma": sigma}.items()),
        model=pl.when(pl.Series(is_quoted)).then(pl.lit("black_scholes")).otherwise("model"),
        mark=pl.when(pl.Series(is_quoted)).then(source).otherwise("mark"),
    )


def _at_mids(contracts: pl.DataFrame, offered: pl.DataFrame) -> pl.DataFrame:
    """An option takes the quote of its own root. One that names none takes that of the root whose smile it is on."""
    roots = offered.drop_nulls("implied").select("underlying", "expiry", "root").unique()
    serving = roots.group_by("underlying", "expiry").agg(serving=pl.col("root").min())
    contracts = (
        contracts.join(roots.with_columns(own="root"), ["underlying", "expiry", "root"], "left", maintain_order="left")
        .join(serving, on=["underlying", "expiry"], how="left", maintain_order="left")
        .with_columns(root=pl.coalesce("own", "serving", "root"))
        .drop("own", "serving", "bid", "ask")
        .join(offered, on=[*_CONTRACT, "root"], how="left", maintain_order="left")
    )
    mark = pl.when(pl.col("implied").is_not_null() & pl.col("ask").is_not_null()).then(pl.lit("mid")).otherwise("mark")
    return contracts.with_columns(sigma=pl.coalesce("implied", "sigma"), mark=mark).drop("implied")


def beside_own_quotes(contracts: pl.DataFrame, model_prices: Floats) -> pl.DataFrame:
    """The contracts with the `price` to report, and whether that lies `outside` the option's own quote.

    Deep in the money, a sound mid can lie below the bound that the curve's rate sets, and so have no volatility. It
    is still the mark if a funding spread explains the gap. The Greeks are then the smile's.
    """
    bid, ask, model = pl.col("bid"), pl.col("ask"), pl.lit(pl.Series(model_prices))
    mid, intrinsic = (bid + ask) / 2, pl.col("sign") * (pl.col("spot") - pl.col("strike"))
    is_sound = (bid > 0) & ((mid - model).abs() <= FUNDING_GAP * pl.col("t") * model)
    is_sound &= (pl.col("instrument") == "european") | (mid >= intrinsic)
    contracts = contracts.with_columns(mark=pl.when(is_sound).then(pl.lit("mid")).otherwise(_mark))
    price, leeway = pl.when(_mark == "mid").then(mid).otherwise(model), 1e-4 * pl.col("spot")
    is_outside = ((price > ask + leeway) | (price < bid - leeway)).fill_null(False)
    return contracts.with_columns(price=price, outside=is_outside)


def add_gaps(contracts: pl.DataFrame, market: Market, failures: Failures) -> None:
    """Fail the options that lack something, as far as that shows before their numbers are checked."""
    is_live, is_modelled = _mark != "expired", _mark == "model"
    failures.add_where(contracts, is_live & pl.col("spot").is_null(), lacks_a_spot())
    for table, column in ((CHAINS, "error"), (FITTED, "unfitted")):
        if causes := dict(market[table].select("underlying", column).drop_nulls().rows()):
            cause = pl.col("underlying").replace_strict(causes, default=None, return_dtype=pl.String)
            failures.add_where(contracts, is_modelled & cause.is_not_null(), cause)
    # Its price depends on the whole smile, so the volatility at its strike would give a wrong one.
    needs_a_model = _mark.is_in(("smile", "extrapolated")) & ~pl.col("instrument").is_in([*SOLVERS, "bermudan"])
    cause = pl.format("a {} option needs a model: name one for {} under [models]", "instrument", "underlying")
    failures.add_where(contracts, needs_a_model, cause)
    if "start" in contracts.columns:
        cause = pl.lit("it has started, so its strike is known: book it as a european")
        failures.add_where(contracts, is_live & (pl.col("start") <= 0), cause)
    cause = pl.format("there is no volatility for {}: add sigma to the market file, or give its quotes", "underlying")
    failures.add_where(contracts, is_modelled & pl.col("model").is_null(), cause)
    failures.add_where(contracts, is_modelled & pl.all_horizontal(pl.col("^(r|rates)$").is_null()), lacks_a_rate())
