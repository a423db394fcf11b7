"""Positions in rates in the job's scenarios. Each moves the curve's quotes, and the curve is built from them anew."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pricing.kernels.jit import Matrix
from pricing.rates.bootstrap import Bootstrap
from pricing.rates.dates import nominal_years, years_from
from pricing.rates.revaluation import Book
from pricing.risk.measures import tenor_weights
from riskengine.rows import Rows
from workers.risk.moves import NODES
from workers.risk.rates.desk import Desk

PRICES_AT_ONCE = 2**22


def _quote_weights(bootstrap: Bootstrap) -> Matrix:
    """By how much each quote follows the rate to each node. A future follows the forward rate of its period."""
    nodes = np.array(list(NODES.values()))
    length = np.array([nominal_years(quote.tenor) for quote in bootstrap.quotes])[:, None]
    is_later = np.array([quote.start is not None for quote in bootstrap.quotes])
    start = np.where(is_later, years_from(bootstrap.as_of, bootstrap.starts), 0)[:, None]
    before, after = (tenor_weights(nodes, t[:, 0]) for t in (start, start + length))
    return np.asarray(after + (after - before) * start / length)


class CurveScenarios:
    """`moves` are those of the desk's own currency.

    It is `missing` from a period that it has no history of, or in which moved quotes make no curve.
    """

    def __init__(
        self, desk: Desk, moves: pl.DataFrame, columns: pl.DataFrame, chosen: Rows | slice = slice(None)
    ) -> None:
        period = columns["period"].to_numpy()[chosen]

        def of(kind: str, height: int, still: float) -> Matrix:
            own = moves.filter(kind=kind)
            return own["moves"].to_numpy()[:, chosen] if own.height else np.full((height, len(period)), still)

        rates, fx, vols = of("rate", len(NODES), 0), of("fx", 1, 1)[0], of("rate_vol", 1, 0)[0]
        lacking = np.isnan(rates[0]) | np.isnan(fx)
        moved = np.flatnonzero(~lacking & (rates.any(axis=0) | (vols != 0)))
        shifts = np.einsum("qn,ns->sq", _quote_weights(desk.bootstrap), rates[:, moved])
        markets = desk.at_quotes(np.vstack([0 * desk.bootstrap.rates, shifts]), np.append(1, 1 + vols[moved]))
        self.without_a_curve = np.unique(period[moved[np.isnan(markets.coordinates[0, 1:])]])
        lacking |= np.isin(period, self.without_a_curve)
        self.count, self.missing = len(period), lacking[np.unique(period, return_index=True)[1]]
        self._fx, self._moved = np.where(lacking, 1, fx), moved[~lacking[moved]]
        self._markets = markets.take(np.append(True, ~lacking[moved]))

    def changes(self, book: Book) -> Iterator[tuple[slice, Matrix]]:
        """Of a unit of each position, in today's units of its currency, for a stretch of the scenarios at a time."""
        base = book.prices(self._markets.take(slice(1)))
        size = max(PRICES_AT_ONCE // len(base), 1)
        for start in range(0, self.count, size):
            fx, (first, last) = self._fx[start : start + size], np.searchsorted(self._moved, [start, start + size])
            changes = np.zeros((len(base), len(fx)))
            if first < last:
                moved = book.prices(self._markets.take(slice(1 + first, 1 + last))) - base
                changes[:, self._moved[first:last] - start if last - first < len(fx) else slice(None)] = moved
            yield slice(start, start + size), changes if (fx == 1).all() else changes * fx + base * (fx - 1)
