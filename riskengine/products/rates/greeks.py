"""The Greeks and the par rates of positions in rates, from prices on slightly moved curves."""

import numpy as np
import polars as pl

from pricing.batch import POINT
from pricing.rates.bootstrap import Bootstrap
from pricing.rates.flows import Parts
from pricing.rates.revaluation import Book, KnownAmounts, Markets
from pricing.risk.measures import tenor_weights
from riskengine.market.curves import TENORS
from riskengine.rows import Floats, floats
from riskengine.scenarios.stresses import up_and_down, up_less_down

_RATE_BUMP, _VOL_BUMP = 1e-6, 1e-7


def unmoved(bootstrap: Bootstrap) -> Markets:
    """The one market of a curve as it is quoted."""
    return Markets(bootstrap.nodes.weights, bootstrap.curve().logs[:, None])


def rho_by_tenor(book: Book, today: Markets) -> Floats:
    """The gain for a point of the zero rate at each of `TENORS`, which fades to nothing at the tenors beside it."""
    tenors = np.array(list(TENORS.values()))

    def with_zero_rates(t: Floats) -> Floats:
        return np.hstack([today.weights(t), -t[:, None] * tenor_weights(tenors, t)])

    tilts = np.vstack([today.coordinates.repeat(2 * len(tenors), axis=1), up_and_down(len(tenors), _RATE_BUMP)])
    return up_less_down(book.prices(Markets(with_zero_rates, tilts))) * POINT / _RATE_BUMP


def vega(book: Book, today: Markets) -> Floats:
    """The gain for a point of each position's own kind of volatility."""
    bumped = Markets(today.weights, today.coordinates.repeat(2, axis=1), 1.0, up_and_down(1, _VOL_BUMP)[0])
    return up_less_down(book.prices(bumped))[:, 0] * POINT / _VOL_BUMP


def par_rates(positions: pl.DataFrame, parts: Parts, bootstrap: Bootstrap, prices: Floats) -> Floats:
    """The fixed rate at which a swap, or a swaption's, would be worth nothing."""
    annuities = KnownAmounts(parts.annuities, positions.height, bootstrap.as_of).prices(unmoved(bootstrap))[:, 0]
    to_payer = np.where(positions["right"].eq_missing("payer").to_numpy(), prices, -prices)
    par = floats(positions, "rate") + to_payer / np.where(annuities > 0, annuities, np.nan)
    for options in parts.options:
        options = options.take((positions["instrument"] == "swaption").to_numpy()[options.holding])
        par[options.holding] = options.swaptions.annuity_and_forward(bootstrap.curve().discount)[1]
    return np.asarray(par)
