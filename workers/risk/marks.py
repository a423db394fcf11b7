"""The inputs at which each position is priced: from the market file, the curve, or its underlying's chain."""

from typing import NamedTuple

import numpy as np
import polars as pl

from pricing.catalogue import INSTRUMENTS
from pricing.implied import SOLVERS
from pricing.kernels.jit import Vector
from pricing.market.surface import Smile, Surface
from pricing.schedules import SCHEDULES
from riskengine.batches import SIGN
from riskengine.rows import Failures, alike, floats
from workers.risk.chain import as_curve, counted_from, years_to, years_to_expiry
from workers.risk.currencies import curves_by_currency

FUNDING_GAP = 0.01  # between the curve and the rate that dealers pay

_CONTRACT = ["underlying", "instrument", "expiry", "strike", "right"]
_NO_NUMBER = pl.lit(None, pl.Float64)
_IS_STOCK = pl.col("instrument") == "stock"
_IS_OPTION = pl.col("instrument").is_in(INSTRUMENTS)


class Chains(NamedTuple):
    """What the chain tasks gave, for any number of underlyings."""

    smiles: pl.DataFrame
    rates: pl.DataFrame
    offered: pl.DataFrame  # the quotes that have an ask, with the implied volatility of those that were used


def contracts_of(positions: pl.DataFrame, market: pl.DataFrame, curve: pl.DataFrame | None, as_of: str) -> pl.DataFrame:
    """The positions beside their markets. `mark` says where a price comes from."""
    t = pl.col("t")
    contracts = positions.join(market, on="underlying", how="left", maintain_order="left")
    contracts = contracts.with_columns(SIGN, years_to_expiry(as_of), size=pl.col("quantity") * pl.col("multiplier"))
    contracts = contracts.with_columns(counted_from(as_of, contracts[name]) for name in SCHEDULES if name in contracts)
    if "start" in contracts:
        contracts = contracts.with_columns(years_to(as_of, "start"))
    for currency, own in curves_by_currency(curve).items():
        rates = pl.Series(as_curve(own).zero_rate(np.nan_to_num(floats(contracts, "t"))))
        contracts = contracts.with_columns(r=pl.when(pl.col("currency") == currency).then(rates).otherwise("r"))
    mark = pl.when(_IS_STOCK).then(pl.lit("spot")).when(~_IS_OPTION).then(None)
    mark = (
        mark.when(t < 0).then(pl.lit("expired")).when(t == 0).then(pl.lit("payoff")).when(t > 0).then(pl.lit("model"))
    )
    contracts = contracts.with_columns(mark=mark, method=pl.lit(None, pl.String), bid=_NO_NUMBER, ask=_NO_NUMBER)
    # With no time left every model gives the payoff, so nothing but the spot is asked for.
    at_expiry = {"model": "black_scholes", "r": 0.0, "q": 0.0, "sigma": 0.0}
    styles = pl.col("instrument").replace("american", "european")
    contracts = contracts.with_columns(
        instrument=pl.when(pl.col("mark") == "payoff").then(styles).otherwise("instrument")
    )
    return contracts.with_columns(
        pl.when(pl.col("mark") == "payoff").then(pl.lit(value)).otherwise(name).alias(name)
        for name, value in at_expiry.items()
    )


def marked_from_chains(contracts: pl.DataFrame, chains: Chains) -> pl.DataFrame:
    chosen = pl.col("mark").eq_missing("model") & pl.col("underlying").is_in(chains.rates["underlying"].implode())
    on_smiles = _on_smiles(contracts, contracts.select(chosen).to_series(), chains)
    return _at_mids(on_smiles, chains.offered)


def _on_smiles(contracts: pl.DataFrame, chosen: pl.Series, chains: Chains) -> pl.DataFrame:
    spot, strike, r, q, sigma = (floats(contracts, name) for name in ("spot", "strike", "r", "q", "sigma"))
    covered = np.zeros(contracts.height, dtype=bool)
    smiles = {
        name: [
            Smile(root, t, carry, *map(np.array, knots)) for root, t, carry, *knots in own.select(Smile._fields).rows()
        ]
        for (name,), own in chains.smiles.group_by("underlying")
    }
    curves = {name: (as_curve(own), own["later_q"][0]) for (name,), own in chains.rates.group_by("underlying")}
    for (name, root, t, sign), rows in alike(contracts, chosen.to_numpy(), "underlying", "root", "t", "sign"):
        surface = Surface(spot[rows[0]], smiles[name], *curves[name])
        r[rows], q[rows], sigma[rows], covered[rows] = surface.marks(root, t, sign, strike[rows])
    source = pl.when(pl.Series(covered)).then(pl.lit("smile")).otherwise(pl.lit("extrapolated"))
    return contracts.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in {"r": r, "q": q, "sigma": sigma}.items()),
        model=pl.when(chosen).then(pl.lit("black_scholes")).otherwise("model"),
        mark=pl.when(chosen).then(source).otherwise("mark"),
    )


def _at_mids(contracts: pl.DataFrame, offered: pl.DataFrame) -> pl.DataFrame:
    """An option takes the quote of its own root. One that names none takes that of the root whose smile it is on."""
    roots = offered.drop_nulls("implied").select("underlying", "expiry", "root").unique()
    serving = roots.group_by("underlying", "expiry").agg(serving=pl.col("root").min())
    own = roots.with_columns(own="root")
    contracts = (
        contracts.join(own, on=["underlying", "expiry", "root"], how="left", maintain_order="left")
        .join(serving, on=["underlying", "expiry"], how="left", maintain_order="left")
        .with_columns(root=pl.coalesce("own", "serving", "root"))
        .drop("own", "serving", "bid", "ask")
        .join(offered, on=[*_CONTRACT, "root"], how="left", maintain_order="left")
    )
    mark = pl.when(pl.col("implied").is_not_null()).then(pl.lit("mid")).otherwise("mark")
    return contracts.with_columns(sigma=pl.coalesce("implied", "sigma"), mark=mark).drop("implied")


def beside_own_quotes(contracts: pl.DataFrame, model_prices: Vector) -> pl.DataFrame:
    """With the `price` to report, and whether that lies `outside` the option's own quote.

    Deep in the money, a sound mid can lie below the bound that the curve's rate sets, and so have no volatility. It
    is still the mark if a funding spread explains the gap. The Greeks are then the smile's.
    """
    bid, ask, model, mark = pl.col("bid"), pl.col("ask"), pl.lit(pl.Series(model_prices)), pl.col("mark")
    mid, intrinsic = (bid + ask) / 2, pl.col("sign") * (pl.col("spot") - pl.col("strike"))
    sound = (bid > 0) & ((mid - model).abs() <= FUNDING_GAP * pl.col("t") * model)
    sound &= (pl.col("instrument") == "european") | (mid >= intrinsic)
    contracts = contracts.with_columns(mark=pl.when(sound).then(pl.lit("mid")).otherwise(mark))
    price = pl.when(mark == "mid").then(mid).otherwise(model)
    leeway = 1e-4 * pl.col("spot")
    return contracts.with_columns(
        price=price, outside=((price > ask + leeway) | (price < bid - leeway)).fill_null(False)
    )


def gaps_in(contracts: pl.DataFrame, chains: pl.DataFrame | None) -> Failures:
    """Why positions cannot be priced, as far as that shows before their numbers are checked."""
    failures, modelled = Failures(contracts.height), pl.col("mark") == "model"
    supported = ", ".join(("stock", *INSTRUMENTS))
    reason = pl.format(f"the instrument '{{}}' cannot be priced; these can: {supported}", "instrument")
    failures.add_where(contracts, pl.col("mark").is_null(), reason)
    reason = pl.format("there is no spot for {}: add it to the market file, or give its quotes", "underlying")
    failures.add_where(contracts, pl.col("spot").is_null() & (pl.col("mark") != "expired"), reason)
    reason = pl.format("there is no exchange rate for {}: add it under [fx]", "currency")
    failures.add_where(contracts, pl.col("fx").is_null() & (pl.col("mark") != "expired"), reason)
    if chains is not None:
        errors = dict(chains.select("underlying", "error").drop_nulls().rows())
        error = pl.col("underlying").replace_strict(errors, default=None, return_dtype=pl.String)
        failures.add_where(contracts, modelled & error.is_not_null(), error)
    failures.add_where(contracts, modelled & pl.col("unfitted").is_not_null(), pl.col("unfitted"))
    # Its price depends on the whole smile, so the volatility at its strike would give a wrong one.
    on_a_smile = pl.col("mark").is_in(("smile", "extrapolated")) & ~pl.col("instrument").is_in([*SOLVERS, "bermudan"])
    reason = pl.format("a {} option needs a model: name one for {} under [models]", "instrument", "underlying")
    failures.add_where(contracts, on_a_smile, reason)
    if "start" in contracts:
        reason = pl.lit("it has started, so its strike is known: book it as a european")
        failures.add_where(contracts, (pl.col("start") <= 0) & (pl.col("mark") != "expired"), reason)
    reason = pl.format("there is no volatility for {}: add sigma to the market file, or give its quotes", "underlying")
    failures.add_where(contracts, modelled & pl.col("model").is_null(), reason)
    reason = pl.format("there is no interest rate for {}: add r to the market file, or give a curve", "underlying")
    failures.add_where(contracts, modelled & pl.all_horizontal(pl.col("^(r|rates)$").is_null()), reason)
    return failures
