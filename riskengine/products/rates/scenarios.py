"""A currency's curve in each scenario. The scenario moves its quotes, and it is built from them anew."""

import numpy as np
import polars as pl

from pricing.rates.bootstrap import Bootstrap
from pricing.rates.dates import nominal_years, years_from
from pricing.rates.revaluation import Book, Markets
from pricing.risk.measures import tenor_weights
from riskengine.market.curves import NODES
from riskengine.market.snapshot import Market
from riskengine.rows import Floats
from riskengine.scenarios.factors import Factor, Kind, factors_of
from riskengine.scenarios.matrix import Scenarios
from riskengine.scenarios.stresses import quote_factors


class CurveScenarios:
    """`without_a_curve` has the places of the windows in which some scenario's quotes make no curve.

    `standing_still` has the names of those in which the rates never move, although no history of them is lacking.
    """

    def __init__(self, market: Market, currency: str, scenarios: Scenarios) -> None:
        bootstrap, self._count = market.bootstraps[currency], len(scenarios)
        rates = scenarios.of_factors(factors_of(Kind.RATE, currency))
        shifts = np.einsum("qn,ns->sq", _quote_weights(bootstrap), rates)
        shifts += scenarios.of_factors(quote_factors(market, currency)).T
        (vols,) = scenarios.of_factors([Factor(Kind.RATE_VOL, currency)])
        moved = np.flatnonzero(shifts.any(axis=1) | (vols != 0))
        logs = bootstrap.solve(np.vstack([bootstrap.rates, bootstrap.rates + shifts[moved]]))
        markets = Markets(bootstrap.nodes.weights, logs.T, np.append(1, 1 + vols[moved]))
        self.without_a_curve = np.unique(scenarios.window_of[moved[np.isnan(logs[1:, 0])]])
        has_a_curve = ~np.isin(scenarios.window_of[moved], self.without_a_curve)
        self._moved = moved[has_a_curve]
        (is_lacking,) = scenarios.lacking(Kind.RATE, pl.DataFrame({"currency": [currency]}))
        is_still = ~is_lacking & (np.bincount(scenarios.window_of[moved], minlength=len(is_lacking)) == 0)
        is_still[scenarios.without_rates()] = False
        self.standing_still = [scenarios.windows[place] for place in np.flatnonzero(is_still)]
        self._today, self._markets = markets.take(slice(1)), markets.take(np.append(False, has_a_curve))

    def changes(self, book: Book) -> tuple[Floats, Floats]:
        """The price of each of a book's positions today, and its gain in each scenario."""
        today = book.prices(self._today)
        if len(self._moved) == self._count:
            return today[:, 0], book.prices(self._markets) - today
        gains = np.zeros((len(today), self._count))
        if len(self._moved):
            gains[:, self._moved] = book.prices(self._markets) - today
        return today[:, 0], gains


def _quote_weights(bootstrap: Bootstrap) -> Floats:
    """By how much each quote follows the rate to each node. A future follows the forward rate of its period."""
    nodes = np.array(list(NODES.values()))
    length = np.array([nominal_years(quote.tenor) for quote in bootstrap.quotes])[:, None]
    starts_later = np.array([quote.start is not None for quote in bootstrap.quotes])
    start = np.where(starts_later, years_from(bootstrap.as_of, bootstrap.starts), 0)[:, None]
    before, after = (tenor_weights(nodes, t[:, 0]) for t in (start, start + length))
    return np.asarray(after + (after - before) * start / length)
