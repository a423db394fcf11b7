"""What is kept of each day beyond its likelihood. Each is a few numbers, whatever the number of particles."""

import math
from typing import NamedTuple

from pricing.kernels.hidden import Day, Dynamics
from pricing.kernels.jit import Matrix, Vector, inline, subroutine
from pricing.kernels.linking import call
from pricing.kernels.particles.cloud import Cloud, histogram, moments, quantile

QUANTILE_REACH = 4.4  # standard deviations, within which any law has its 5% and 95% points (Cantelli)
SMOOTHING_REACH = 7.0


class Bands(NamedTuple):
    """A state's law, day by day."""

    mean: Vector
    sd: Vector
    q05: Vector
    q50: Vector
    q95: Vector


class Histograms(NamedTuple):
    low: Vector
    high: Vector
    masses: Matrix


class Records(NamedTuple):
    """Empty where they are not wanted."""

    ahead: Bands  # each day's state given the days before it, and then that of the day after the last
    own_mean: Vector  # each day's state given that day too
    own_sd: Vector
    forecast_mean: Vector  # of each day's observation, given the days before it
    forecast_variance: Vector
    below: Vector  # the chance of a smaller observation
    bins: Vector  # room for the quantiles' histogram
    own: Histograms  # for the smoother


@inline
def set_quantiles(bands: Bands, row: int, masses: Vector, low: float, high: float, total: float) -> None:
    bands.q05[row] = quantile(masses, low, high, 0.05 * total)
    bands.q50[row] = quantile(masses, low, high, 0.5 * total)
    bands.q95[row] = quantile(masses, low, high, 0.95 * total)


@subroutine
def record_ahead(records: Records, row: int, states: Vector, weight: Vector, total: float) -> None:
    mean, variance = moments(states, weight, total)
    sd = math.sqrt(variance)
    low, high = histogram(states, weight, mean - QUANTILE_REACH * sd, mean + QUANTILE_REACH * sd, records.bins)
    records.ahead.mean[row], records.ahead.sd[row] = mean, sd
    set_quantiles(records.ahead, row, records.bins, low, high, total)


@subroutine
def record_forecast(records: Records, row: int, model: Dynamics, day: Day, cloud: Cloud, total: float) -> None:
    """From the states in `cloud.spare`."""
    means, variances, chances = cloud.mean, cloud.sd, cloud.noise
    call(
        model.forecast,
        (model.parameters, Day(day.observed, max(day.span, 1.0)), cloud.spare, means, variances, chances),
    )
    mean, between = moments(means, cloud.weight, total)
    records.forecast_mean[row] = mean
    records.forecast_variance[row] = between + moments(variances, cloud.weight, total)[0]
    records.below[row] = moments(chances, cloud.weight, total)[0]


@subroutine
def record_own(records: Records, row: int, cloud: Cloud, total: float) -> None:
    mean, variance = moments(cloud.state, cloud.weight, total)
    sd, own = math.sqrt(variance), records.own
    records.own_mean[row], records.own_sd[row] = mean, sd
    if len(own.low):
        reach = SMOOTHING_REACH * sd
        own.low[row], own.high[row] = histogram(cloud.state, cloud.weight, mean - reach, mean + reach, own.masses[row])
