"""The points of a scan that are under models of rates."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import Batch, Method
from pricing.blas import one_blas_thread
from pricing.errors import PricingError
from pricing.kernels.jit import Vector
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.inputs import checked, inputs_of
from pricing.rates.instruments import QUOTED
from pricing.rates.methods import Pricer, find_pricer
from pricing.rates.models.black import SHIFT
from riskengine.rows import Failures, Rows, alike, floats, texts
from workers.scan.points import WORD_INPUTS

Flags = NDArray[np.bool_]
QUOTES: tuple[Literal["black", "normal"], ...] = ("black", "normal")
ON_RATES = pl.col("model").is_in(list(RATE_MODELS)).fill_null(False)


class RateGroup(NamedTuple):
    rows: Rows
    pricer: Pricer
    method: Method
    batch: Batch


def _with_flat_curve(contracts: pl.DataFrame) -> pl.DataFrame:
    """The short rate of a flat curve is its level. Beside a theta, r0 may mean a curve that is not flat."""
    if "r0" not in contracts.columns:
        return contracts
    r, r0, theta = (floats(contracts, name) for name in ("r", "r0", "theta"))
    return contracts.with_columns(r=np.where(np.isnan(r) & np.isnan(theta), r0, r))


def rate_groups(contracts: pl.DataFrame, chosen: Flags, failures: Failures) -> Iterator[RateGroup]:
    chosen, contracts = chosen & ~failures.failed, _with_flat_curve(contracts)
    groups = alike(contracts, chosen, "model", "instrument", "method") if chosen.any() else ()
    for (name, instrument, wanted), rows in groups:
        try:
            pricer = find_pricer(RATE_MODELS[name], instrument, wanted or "auto")
        except PricingError as error:
            failures.add(rows, str(error))
            continue
        own = contracts[rows]
        names = [name for name in inputs_of(pricer.model, instrument) if name in own.columns and own[name].count()]
        given = {name: (texts if name in WORD_INPUTS else floats)(own, name) for name in names}
        batch, found = checked(pricer.model, instrument, given, len(rows))
        found = pricer.faults(batch) | found
        failures.add(rows[list(found)], found.values())
        if (good := ~failures.failed[rows]).any():
            with one_blas_thread():  # while the caller prices it
                yield RateGroup(rows[good], pricer, pricer.method, batch.take(good))


def volatilities(
    contracts: pl.DataFrame, prices: Vector, chosen: Flags, failures: Failures, wanted: str = ""
) -> list[Vector]:
    """Black's, with the row's shift, and the normal one. A row that lacks either, or else the wanted one, fails."""
    found, shift = np.full((len(QUOTES), len(prices)), np.nan), np.nan_to_num(floats(contracts, "shift"))
    is_quoted = contracts["instrument"].is_in(QUOTED).fill_null(False).to_numpy()
    failures.add(np.flatnonzero(chosen & ~is_quoted), "of rates, only caps, floors and swaptions have a volatility")
    failures.add(np.flatnonzero(chosen & (shift < SHIFT.low)), "shift must not be negative")
    for rows, pricer, _, batch in rate_groups(contracts, chosen, failures):
        for quote, out in zip(QUOTES, found, strict=True):
            if wanted in ("", quote):
                solved = pricer.implied(quote, batch, prices[rows], shift[rows])
                out[rows], none = solved.sigma, np.isnan(solved.sigma)
                failures.add(rows[none], solved.reasons[none])
    return list(found)


def with_quoted_sigma(contracts: pl.DataFrame, failures: Failures) -> pl.DataFrame:
    """A row of a quoting model that gives a price in place of sigma is priced at the volatility which that implies."""
    sigma, prices = floats(contracts, "sigma"), floats(contracts, "price")
    for place, quote in enumerate(QUOTES):
        asked = contracts["model"].eq_missing(quote).to_numpy() & np.isnan(sigma) & ~np.isnan(prices)
        sigma[asked] = volatilities(contracts.with_columns(sigma=0.0), prices, asked, failures, quote)[place][asked]
    return contracts.with_columns(sigma=sigma)
