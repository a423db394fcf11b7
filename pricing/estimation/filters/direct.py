"""The likelihood of a model that hides nothing: its returns are independent."""

import numpy as np

from pricing.estimation.filters import Leg, Pass, Problem, forecast_columns
from pricing.estimation.mixtures import LARGEST_RETURN
from pricing.kernels.particles.records import Bands

DAYS_AT_ONCE = 500


class Direct:
    exact = True

    def run(self, problem: Problem, leg: Leg | None = None, record: bool = False) -> Pass:
        assert problem.model.law
        leg, law = leg or Leg(0, problem.series.count), problem.model.law(problem.values, problem.resolution)
        (observed, span), dt = problem.series.part(leg.first, leg.stop).days, problem.series.dt
        years = np.maximum(span, 1) * dt
        drift = (problem.values["mu"] + law.compensator) * years
        log_density, below = np.zeros((2, len(span)))
        for time in np.unique(years):
            g, widths = law.nodes(time, LARGEST_RETURN)
            weights, alike = law.weights(np.array([time]), g, widths), np.flatnonzero((years == time) & (span > 0))
            for days in np.split(alike, range(DAYS_AT_ONCE, len(alike), DAYS_AT_ONCE)):
                log_density[days] = law.log_density(weights, observed[days] - drift[days], g)[0]
                below[days] = law.below(weights, observed[days] - drift[days], g)[0] if record else 0
        forecast = drift + law.theta * years, law.variance_rate * years, below
        return Pass(log_density, log_density, np.zeros(0), states=forecast_columns(*forecast) if record else {})

    def smooth(self, problem: Problem) -> Bands:
        raise ValueError(f"{problem.model.name} has no state to smooth")
