"""Holdings' prices on many curves at once. Known amounts are one sparse product with the dates' discount factors."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.rates import quoted
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.dates import Counts, years_from
from pricing.rates.flows import Flows, Optionlets
from pricing.rates.jamshidian import present_values
from pricing.rates.models.model import RateModel, Values

_CELLS_AT_ONCE = 2**19


class Markets(NamedTuple):
    """Curves, each a column of coordinates whose weighted sums are its log discount factors."""

    weights: Callable[[Vector], Matrix]
    coordinates: Matrix
    vol_factors: Vector | float = 1.0
    vol_shifts: Vector | float = 0.0
    elapsed: float = 0.0  # since the holdings' day. The curve is then the same by time to maturity.

    def take(self, columns: slice | NDArray[np.bool_]) -> "Markets":
        factors, shifts = (np.broadcast_to(one, len(self.coordinates.T)) for one in (self.vol_factors, self.vol_shifts))
        return Markets(self.weights, self.coordinates[:, columns], factors[columns], shifts[columns], self.elapsed)

    def discounter(self, t: Vector) -> Callable[["Markets"], Matrix]:
        """For times from the holdings' day. What has been paid since has earned interest."""
        weights = np.sign(t - self.elapsed)[:, None] * self.weights(np.abs(t - self.elapsed))
        return lambda some: np.exp(weights @ some.coordinates)

    def volatilities(self, sigma: Vector) -> Matrix:
        return np.maximum(sigma[:, None] * self.vol_factors + self.vol_shifts, 0)


class Pricer(NamedTuple):
    """A model for some of the holdings. Each value is a number, or has one for each of all the holdings."""

    model: RateModel
    values: Values
    chosen: NDArray[np.bool_]


def _summing(rows: Counts, columns: Counts, weights: Vector, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array  # only rates need it

    matrix = csr_array((weights, (rows, columns)), shape)
    matrix.eliminate_zeros()
    return matrix


def _stretches(count: int, height: int) -> list[slice]:
    size = max(_CELLS_AT_ONCE // max(height, 1), 16)
    return [slice(start, start + size) for start in range(0, count, size)]


class KnownAmounts:
    def __init__(self, flows: Flows, count: int, as_of: dt.date) -> None:
        days = flows.date.astype(np.int64)
        first = days.min(initial=2**40)
        is_used = np.bincount(days - first) > 0  # far quicker than sorting
        self._t = years_from(as_of, (first + np.flatnonzero(is_used)).astype("datetime64[D]"))
        self._amounts = _summing(
            flows.holding, np.cumsum(is_used)[days - first] - 1, flows.amount, (count, len(self._t))
        )

    def prices(self, markets: Markets) -> Matrix:
        discounts, stretches = markets.discounter(self._t), _stretches(len(markets.coordinates.T), len(self._t))
        return np.hstack([self._amounts @ discounts(markets.take(columns)) for columns in stretches])


class Options:
    def __init__(self, options: Optionlets, pricer: Pricer, count: int, accuracy: Accuracy) -> None:
        self._options = options = options.take(pricer.chosen[options.holding])
        self._model, self._accuracy = pricer.model, accuracy
        values = pricer.model.completed(pricer.values)
        self._values = {name: one[options.holding] if np.ndim(one) else one for name, one in values.items()}
        times, accruals, each = options.swaptions.times, options.swaptions.accruals, np.arange(len(options.holding))
        self._t, places = np.unique(times, return_inverse=True)
        self._first, self._last = (places.reshape(times.shape)[:, at] for at in (0, -1))
        rows, later = np.repeat(each, accruals.shape[1]), places.reshape(times.shape)[:, 1:].ravel()
        self._annuities = _summing(rows, later, accruals.ravel(), (len(each), len(self._t)))
        self._sums = _summing(options.holding, each, options.weight, (count, len(each)))

    def prices(self, markets: Markets) -> Matrix:
        discounts, height = markets.discounter(self._t), max(len(self._first), len(self._t))
        curve_of = _curves(markets.weights)
        stretches = (markets.take(columns) for columns in _stretches(len(markets.coordinates.T), height))
        return np.hstack([self._sums @ self._each(some, discounts(some), curve_of) for some in stretches])

    def lack_a_lognormal_forward(self, markets: Markets) -> Counts:
        """The holdings with such an option, in the first market."""
        factors = markets.discounter(self._t)(markets)[:, 0]
        forwards = (factors[self._first] - factors[self._last]) / (self._annuities @ factors)
        is_lacking = (forwards + self._values.get("shift", 0) <= 0) & (self._options.swaptions.expiry > 0)
        return np.asarray(self._options.holding[is_lacking & (self._model.name == "black")])

    def _each(self, markets: Markets, factors: Matrix, curve_of: Callable[[Vector], Discount]) -> Matrix:
        contracts = self._options.swaptions
        annuity, floating = self._annuities @ factors, factors[self._first] - factors[self._last]
        left = np.maximum(contracts.expiry - markets.elapsed, 0)
        sign, strike = contracts.sign[:, None], contracts.strike[:, None]
        payoffs: Matrix = np.maximum(sign * (floating - strike * annuity), 0)
        if self._model.name in ("black", "normal"):
            formula, shift = getattr(quoted, self._model.name), self._values.get("shift", 0)
            deviation = markets.volatilities(np.broadcast_to(self._values["sigma"], len(left))) * np.sqrt(left)[:, None]
            prices = annuity * formula(sign, floating / annuity + shift, strike + shift, deviation)
            return np.where(np.isnan(prices), payoffs, prices)  # the limit, as a lognormal forward falls to zero
        if (is_open := left > 0).any():
            later = Swaptions(*contracts[:2], left, contracts.times - markets.elapsed, contracts.accruals).take(is_open)
            for column, coordinates in enumerate(markets.coordinates.T):
                values = self._moved(markets.take(slice(column, column + 1)))
                payoffs[is_open, column] = self._modelled(values, later, curve_of(coordinates))
        return payoffs

    def _modelled(self, values: Values, contracts: Swaptions, discount: Discount) -> Vector:
        """A model that makes its own curve gets the shift of its short rate in time that gives the market's.

        That only rescales each payment (Brigo and Mercurio).
        """
        if self._model.takes_curve:
            return self._model.swaptions(values, contracts, discount, self._accuracy)
        amounts = present_values(contracts, discount) / self._model.discount(values, contracts.times)
        lent, paid = amounts[:, 0], -amounts[:, 1:] / amounts[:, :1]
        paid[np.arange(len(paid)), (contracts.times[:, 1:] == contracts.times[:, -1:]).argmax(axis=1)] -= 1
        rescaled = contracts._replace(strike=np.ones(len(paid)), accruals=paid)
        return np.asarray(lent * self._model.swaptions(values, rescaled, None, self._accuracy))

    def _moved(self, market: Markets) -> Values:
        """A volatility that is zero, or is left out, stays so."""
        names = [name for name in self._model.volatilities if self._values[name] > 0]
        moved = market.volatilities(np.array([self._values[name] for name in names]))[:, 0]
        return self._values | dict(zip(names, moved, strict=True))


def _curves(weights: Callable[[Vector], Matrix]) -> Callable[[Vector], Discount]:
    """A model asks each curve for the same times, so their weights are kept."""
    known: dict[bytes, tuple[Matrix, Counts]] = {}

    def discount(coordinates: Vector, t: NDArray[np.float64]) -> NDArray[np.float64]:
        if (key := t.tobytes()) not in known:
            distinct, places = np.unique(t, return_inverse=True)
            known[key] = weights(distinct), places
        own, places = known[key]
        return np.asarray(np.exp(own @ coordinates)[places].reshape(t.shape))

    return lambda coordinates: lambda t: discount(coordinates, t)


class Book:
    def __init__(
        self,
        flows: Flows,
        options: Sequence[Optionlets],
        pricers: Sequence[Pricer],
        count: int,
        as_of: dt.date,
        accuracy: Accuracy,
    ) -> None:
        self._known = KnownAmounts(flows, count, as_of)
        self.options = [
            Options(own, pricer, count, accuracy)
            for own in options
            for pricer in pricers
            if pricer.chosen[own.holding].any()
        ]

    def prices(self, markets: Markets) -> Matrix:
        """A row for each holding and a column for each market."""
        with np.errstate(all="ignore"):
            return sum((own.prices(markets) for own in self.options), self._known.prices(markets))
