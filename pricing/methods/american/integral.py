"""The premium as an integral over the exercise region."""

from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy, Batch, Greeks
from pricing.kernels.american import premium, scenarios
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods import closed_form
from pricing.methods.american.regions import exercise_regions
from pricing.methods.american.schemes import Scheme, gauss_legendre, sampling, tanh_sinh


class Integral(NamedTuple):
    """Overwrites the European values that it is given."""

    accuracy: Accuracy
    scheme: Scheme
    two_boundaries: bool
    drift: int  # a bound on |r - q| t in deviations. The integrands have features as narrow as its reciprocal.

    def price(self, batch: Batch, european: Vector) -> Vector:
        return self._price(batch, self.regions(batch), european)

    def revalue(self, batch: Batch, moves: SpotMoves, european: Matrix) -> Matrix:
        scenarios.add_to_prices(batch.options, self.regions(batch), self.rule, sampling(self.accuracy), moves, european)
        return european

    def greeks(self, batch: Batch, european: Greeks) -> Greeks:
        regions, later = self.regions(batch), batch.a_day_later()
        rule = tanh_sinh(max(48 + self.scheme.points, 12 * self.drift))
        premium.add_to_derivatives(batch.options, regions, rule, european.delta, european.gamma)
        today = self._price(batch, regions, european.price)
        # Tomorrow's region is today's, a day short.
        shortened = regions._replace(closes=np.minimum(regions.closes, later["t"]))
        return european._replace(theta=self._price(later, shortened, closed_form.price(later)) - today)

    @property
    def rule(self) -> premium.Quadrature:
        return gauss_legendre(max(self.scheme.points, 4 * self.drift))

    def regions(self, batch: Batch) -> premium.Regions:
        return exercise_regions(batch, self.scheme, self.two_boundaries)

    def _price(self, batch: Batch, regions: premium.Regions, european: Vector) -> Vector:
        premium.add_to_prices(batch.options, regions, self.rule, european)
        return european
