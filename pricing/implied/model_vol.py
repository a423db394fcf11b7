"""Americans under Black-Scholes, at the volatility that the model's European implies in each scenario.

That is the way back from how American quotes are fitted. It is an approximation, so `auto` never takes it.
"""

from dataclasses import dataclass

import numpy as np

from pricing.batch import Accuracy, Batch, Greeks, Method
from pricing.implied.plain import european_volatility
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import american, closed_form

LEAST_TIME_VALUE = 1e-10  # of the spot, for a volatility that is not rounding
MOST_HALVINGS = 12


@dataclass(frozen=True)
class ModelVol:
    european: Method

    def method(self) -> Method:
        return Method("model_vol", self.price, self.greeks, self.revalue)

    def _volatilities(self, batch: Batch) -> Vector:
        """Where the European is worthless, that of a strike nearer the money."""
        forward = batch["spot"] * np.exp((batch["r"] - batch["q"]) * batch["t"])
        batch = batch.replace(sign=np.where(batch["strike"] < forward, -1.0, 1.0))
        sigma, left = np.zeros(len(batch)), np.arange(len(batch))
        for halvings in range(MOST_HALVINGS):
            own = batch.take(left)
            own = own.replace(strike=forward[left] * (own["strike"] / forward[left]) ** 0.5**halvings)
            prices = self.european.price(own, "high")
            worthless = prices < LEAST_TIME_VALUE * own["spot"]
            sigma[left[~worthless]] = european_volatility(own, np.nan_to_num(prices, nan=-1)).sigma[~worthless]
            if not len(left := left[worthless]):
                break
        return sigma

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        sigma = self._volatilities(batch)
        return np.where(np.isnan(sigma), np.nan, american.price(batch.replace(sigma=np.nan_to_num(sigma)), accuracy))

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        factors = moves.factors[moves.series]
        each = batch.take(np.repeat(np.arange(len(batch)), factors.shape[1]))
        return self.price(each.replace(spot=each["spot"] * factors.ravel()), accuracy).reshape(factors.shape)

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        """What the model adds to the flat Greeks comes through the volatility, so by the ratio of vegas."""
        flat = batch.replace(sigma=np.nan_to_num(self._volatilities(batch)))
        early, black = american.BOUNDARY_INTEGRAL.greeks(flat, accuracy), closed_form.greeks(flat)
        ratio = np.where(black.vega > LEAST_TIME_VALUE * batch["spot"], early.vega / np.maximum(black.vega, 1e-300), 0)
        greeks = Greeks(
            *(np.array(early) + ratio * (np.array(self.european.greeks(batch, accuracy)) - np.array(black)))
        )
        today = self.price(batch, accuracy)
        return greeks._replace(price=today, theta=self.price(batch.a_day_later(), accuracy) - today)
