"""Prices, Greeks and implied volatilities of arrays, computed here and now with no job and no ledger."""

from collections.abc import Mapping
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from closebell.calculator.arguments import Array, warn_of_gaps
from closebell.calculator.rates import RateContracts
from closebell.calculator.single import single_price
from closebell.calculator.spot import SpotContracts
from pricing.batch import Accuracy
from pricing.catalogue import MODELS
from pricing.errors import PricingError, unknown
from pricing.rates.catalogue import RATE_MODELS


def price(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    method: str = "auto",
    stderr: bool = False,
    **parameters: ArrayLike,
) -> Any:
    """The price of one unit. Every input but model, accuracy and method broadcasts; t is in years.

    r and q are 0 unless `rates` or `yields` give them. A schedule such as `dividends` is a text like
    "0.25:1.5|0.75:1.5", an array of texts, or for all the options a list like [(0.25, 1.5), (0.75, 1.5)].
    With `stderr=True` the result is a pair: the prices, and their standard errors, which are 0 unless simulated.
    Instruments on rates take a model of rates, and have no spot.
    """
    if type(model) is type(method) is str and model == "black_scholes" and method == "auto" and len(parameters) == 1:
        value = single_price(instrument, right, spot, strike, t, r, q, parameters.get("sigma"), accuracy)
        if not isnan(value):
            return (np.array(value), np.zeros(())) if stderr else np.array(value)
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters, "right": right}
    contracts = _contracts(model, instrument, method, accuracy, inputs)
    out, errors = contracts.prices()
    warn_of_gaps(out, contracts.failure)
    return (out.reshape(contracts.shape), errors.reshape(contracts.shape)) if stderr else out.reshape(contracts.shape)


def greeks(
    *,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    method: str = "auto",
    **parameters: ArrayLike,
) -> dict[str, Array]:
    """price, delta, gamma, vega (per 0.01), theta (over one day) and rho (per 0.01), for the inputs of `price`.

    Instruments on rates have price, vega and rho.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, **parameters, "right": right}
    contracts = _contracts(model, instrument, method, accuracy, inputs)
    found = contracts.greeks()
    warn_of_gaps(np.asarray(sum(found.values())), contracts.failure)
    return {name: values.reshape(contracts.shape) for name, values in found.items()}


def implied_vol(
    *,
    price: ArrayLike,
    model: str = "black_scholes",
    instrument: ArrayLike = "european",
    right: ArrayLike | None = None,
    spot: ArrayLike | None = None,
    strike: ArrayLike | None = None,
    t: ArrayLike | None = None,
    r: ArrayLike | None = None,
    q: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
    reasons: bool = False,
    **terms: ArrayLike | None,
) -> Any:
    """The Black-Scholes volatility that gives the price, or NaN and a warning where none does.

    For a cap, floor or swaption the model is `black` or `normal`, and the volatility is that model's.
    With `reasons=True` there is no warning, and the result is a pair: the volatilities, and the reason for each NaN.
    """
    inputs = {"spot": spot, "strike": strike, "t": t, "r": r, "q": q, "price": price, **terms, "right": right}
    contracts = _quoted_contracts(model, instrument, accuracy, inputs)
    sigma, why = contracts.volatilities()
    if reasons:
        return sigma.reshape(contracts.shape), why.reshape(contracts.shape)
    warn_of_gaps(sigma, why)
    return sigma.reshape(contracts.shape)


def _contracts(
    model: str, instrument: ArrayLike, method: str, accuracy: Accuracy, inputs: Mapping[str, ArrayLike | None]
) -> SpotContracts | RateContracts:
    if model in RATE_MODELS:
        return RateContracts(model, instrument, method, accuracy, inputs)
    if model in MODELS:
        return SpotContracts(MODELS[model], instrument, method, accuracy, inputs)
    raise PricingError(unknown("model", model, [*MODELS, *RATE_MODELS]))


def _quoted_contracts(
    model: str, instrument: ArrayLike, accuracy: Accuracy, inputs: Mapping[str, ArrayLike | None]
) -> SpotContracts | RateContracts:
    """With a price in place of the volatility."""
    if model in ("black", "normal"):
        return RateContracts(model, instrument, "auto", accuracy, {**inputs, "sigma": 0.0}, "price")
    if model == "black_scholes":
        return SpotContracts(None, instrument, "auto", accuracy, inputs)
    raise PricingError(
        f"an implied volatility is that of the model 'black_scholes', not {model!r}; on rates, of 'black' or 'normal'"
    )
