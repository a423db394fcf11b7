"""The one loop of the unscented, square-root unscented and particle filters of rates."""

import math
from typing import NamedTuple

from pricing.kernels.elementary import exp, log
from pricing.kernels.gaussian.matrices import clear
from pricing.kernels.jit import Indices, Matrix, Stack, Vector, kernel, subroutine
from pricing.kernels.lanes import (
    WIDTH,
    Lanes,
    Scratch,
    lane_max,
    lane_numbers,
    lane_sum,
    load,
    maximum,
    scratch,
    splat,
    store,
    where,
)
from pricing.kernels.panel.mixture import DENSITY, ROOM, STATES, WEIGHT, condition, diffuse, moments
from pricing.kernels.panel.moves import Step, draw, resample, to_nodes
from pricing.kernels.random import Place, uniform

UNSCENTED, SQUARE_ROOT_UNSCENTED, PARTICLE = range(3)
REACH = 2.0  # of the sigma points: the root of the number of states, so that they weigh alike and the centre nothing


class Rates(NamedTuple):
    """A rate is (1 - its last bond) / its annuity; with no annuity, -log(its bond) / its years."""

    loadings: Matrix  # the log of each bond: a constant, and its weights on the state
    last: Indices
    annuities: Matrix  # for each rate, its weight on each bond
    years: Vector  # of a zero rate; else 0
    noise: Vector  # the variance of each rate's error


class Work(NamedTuple):
    members: Matrix
    columns: Matrix  # zeros: a row for each state, and a column for each state of each member
    rule: Matrix  # normal nodes, and their weights
    mean: Vector  # at first, of the state a step before the first day
    root: Matrix
    squares: Matrix
    images: Vector
    slope: Vector


class Record(NamedTuple):
    """But for the log density, each may have one row only, which then takes every day in turn."""

    predicted_mean: Matrix
    predicted_root: Stack
    filtered_mean: Matrix
    filtered_root: Stack
    forecast: Matrix
    forecast_variance: Matrix
    ess: Vector
    log_density: Vector


@subroutine
def _linearise(rates: Rates, observed: Vector, work: Work, record: Record, row: int, bonds: Scratch[Lanes]) -> float:
    """By sigma points, a lane each. Fills the squares that `condition` takes, and returns the density's constant.

    What a rate's slope leaves unexplained is added to its error's variance.
    """
    mean, root, images, slope = record.predicted_mean[row], record.predicted_root[row], work.images, work.slope
    count, lanes = len(rates.loadings), lane_numbers()
    for i in range(STATES):
        point = splat(mean[i])
        for j in range(i + 1):
            point += root[i, j] * where(abs(lanes - (2 * j + 0.5)) < 1.0, 2 * REACH * (2 * j + 0.5 - lanes), 0.0)
        bonds[count + i] = point
    for bond in range(count):
        total = splat(rates.loadings[bond, 0])
        for i in range(STATES):
            total += rates.loadings[bond, 1 + i] * bonds[count + i]
        bonds[bond] = exp(total)
    clear(work.squares)
    constant = 0.0
    for cell in range(len(observed)):
        last, annuity = bonds[rates.last[cell]], splat(0.0)
        for bond in range(rates.last[cell] + 1):
            if rates.annuities[cell, bond] != 0.0:
                annuity += rates.annuities[cell, bond] * bonds[bond]
        store(images, 0, -log(last) / rates.years[cell] if rates.years[cell] else (1.0 - last) / annuity)
        forecast, explained, variance = 0.0, 0.0, rates.noise[cell]
        for j in range(2 * STATES):
            forecast += images[j] / (2 * STATES)
        for j in range(STATES - 1, -1, -1):
            variance += ((images[2 * j] + images[2 * j + 1]) / 2 - forecast) ** 2 / STATES
            along = (images[2 * j] - images[2 * j + 1]) / (2 * REACH)
            explained += along * along
            for i in range(j + 1, STATES):
                along -= slope[i] * root[i, j]
            slope[j] = along / root[j, j] if root[j, j] > 1e-10 else 0.0
        record.forecast[row, cell], record.forecast_variance[row, cell] = forecast, explained + variance
        if not math.isnan(observed[cell]):
            slope[STATES] = observed[cell] - forecast
            constant -= 0.5 * math.log(2 * math.pi * variance)
            for i in range(STATES + 1):
                weighted = slope[i] / variance
                for j in range(STATES + 1):
                    work.squares[i, j] += weighted * slope[j]
    return constant


@subroutine
def _reweigh(members: Matrix) -> tuple[float, float]:
    """The log of the members' mean density, and their effective number."""
    weight, density, highest = members[WEIGHT], members[DENSITY], splat(-math.inf)
    for start in range(0, len(weight), WIDTH):
        store(density, start, load(density, start) + log(maximum(load(weight, start), 1e-300)))
        highest = maximum(highest, load(density, start))
    most, sums, squares = lane_max(highest), splat(0.0), splat(0.0)
    for start in range(0, len(weight), WIDTH):
        store(weight, start, exp(load(density, start) - most))
        sums += load(weight, start)
    total = lane_sum(sums)
    for start in range(0, len(weight), WIDTH):
        share = load(weight, start) / total
        store(weight, start, share)
        squares += share * share
    return most + math.log(total), 1 / lane_sum(squares)


@kernel
def filter_panel(
    method: int, step: Step, rates: Rates, observed: Matrix, place: Place, threshold: float, work: Work, record: Record
) -> int:
    """Returns how many days it passed. A rate that is missing is NaN."""
    room, bonds = scratch(splat(0.0), ROOM), scratch(splat(0.0), len(rates.loadings) + STATES)
    members, factored, mean, root = work.members, method == SQUARE_ROOT_UNSCENTED, work.mean, work.root
    for day in range(len(observed)):
        row, today = day % len(record.ess), Place(place.seed, place.stream, day, 0)
        if method == PARTICLE:
            draw(step, today, members, room)
        else:
            to_nodes(step, mean, root, work.rule, members)
        diffuse(members, step.noise, factored, room)
        moments(members, factored, work.columns, record.predicted_mean[row], record.predicted_root[row])
        constant = _linearise(rates, observed[day], work, record, row, bonds)
        condition(members, record.predicted_mean[row], work.squares, room)
        log_density, record.ess[row] = _reweigh(members)
        record.log_density[day] = constant + log_density
        mean, root = record.filtered_mean[row], record.filtered_root[row]
        moments(members, factored, work.columns, mean, root)
        if not math.isfinite(record.log_density[day] + mean[1] + mean[2] + mean[3]):
            return day
        if method == PARTICLE and record.ess[row] < threshold * members.shape[1]:
            resample(members, uniform(today), work.columns)
    return len(observed)
