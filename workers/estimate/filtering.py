"""The filter at the estimates: its likelihood, and its states."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.estimation.filters import Leg, Pass, Problem
from pricing.estimation.filters.particles import Particles
from pricing.estimation.parameters import Impossible
from pricing.kernels.jit import Vector
from riskengine.tables import Table, Tables
from workers.estimate.run import Run, for_each_run
from workers.estimate.tables import CLOUDS, LIKELIHOODS, SMOOTHED, STATES, row, values_of

COLLAPSE = 0.01  # the share of the particles below which their effective number is a collapse
MOST_SMOOTHING_PARTICLES = 20_000  # more would hardly change the smoother's histograms


def collapsed_on(ess: Vector, particles: int) -> NDArray[np.bool_]:
    return ess < max(COLLAPSE * particles, min(2, 0.6 * particles))


def _problem(run: Run, estimates: pl.DataFrame) -> Problem:
    return Problem(run.model, values_of(estimates), run.observed)


def _go_on(
    run: Run, problem: Problem, clouds: pl.DataFrame | None, record: bool = False
) -> tuple[Leg, Pass, dict[str, Any]]:
    """From the stored cloud, if there is one, for as many days as the budget allows."""
    days, loglik, collapsed, end = 0, 0.0, [], None
    if clouds is not None:
        cloud = clouds.filter(part=run.fit.part)
        days, loglik, collapsed = cloud.select("days", "loglik", "collapsed").row(0)
        end = cloud["end"][0].to_numpy()
    leg = Leg(days, min(days + (run.budget or run.observed.count), run.observed.count), end)
    done = run.filter.run(problem, leg, record)
    if done.ess is not None:
        fallen = collapsed_on(done.ess, run.job.particles)
        collapsed += (
            run.dates[leg.first : leg.stop]
            .filter(fallen & (run.observed.days.span[leg.first : leg.stop] > 0))
            .to_list()
        )
    loglik = float(np.cumsum(np.append(loglik, done.log_density))[-1])  # day by day, so that legs change no bit
    reached = {"days": leg.stop, "loglik": loglik, "collapsed": collapsed, "end": done.end}
    return leg, done, {"fit": run.fit.number, "part": run.fit.part} | reached


@for_each_run
def likelihood(
    run: Run, estimates: pl.DataFrame, clouds: pl.DataFrame | None = None, checkpoint: pl.DataFrame | None = None
) -> Tables:
    """Run one replicate of the filter at the estimates, from an earlier job's `clouds` if this one resumes it."""
    fit = run.fit
    dates = run.history["date"][fit.start : fit.stop]
    about = {"fit": fit.number, "part": fit.part, "window": fit.stop, "first_date": dates[0], "last_date": dates[-1]}
    if estimates["error"][0]:
        return {"likelihoods": row(LIKELIHOODS.schema, **about)}
    try:
        leg, _, cloud = _go_on(run, _problem(run, estimates), clouds if checkpoint is None else checkpoint)
    except Impossible as error:
        return {"likelihoods": row(LIKELIHOODS.schema, **about, error=str(error))}
    if leg.stop < run.observed.count:
        return {"checkpoint": row(CLOUDS.schema, **cloud)}
    made = {"likelihoods": row(LIKELIHOODS.schema, **about | cloud, observations=len(run.observed.seen))}
    return made | ({"clouds": row(CLOUDS.schema, **cloud)} if run.job.resumable else {})


@for_each_run
def states(
    run: Run,
    estimates: pl.DataFrame,
    clouds: pl.DataFrame | None = None,
    earlier: pl.DataFrame | None = None,
    checkpoint: pl.DataFrame | None = None,
) -> Tables:
    """Filter each day's state at the estimates, after the `earlier` states of any job that this one resumes."""
    problem = _problem(run, estimates)
    leg, done, cloud = _go_on(run, problem, clouds if checkpoint is None else checkpoint, record=True)
    observed, span = run.observed.part(leg.first, leg.stop).days
    if_seen = {"observed": observed, "residual": done.states["residual"], "log_density": done.log_density}
    columns = {**done.states, "ess": done.ess} | {name: np.where(span > 0, x, np.nan) for name, x in if_seen.items()}
    table = _daily(STATES, run, problem, run.dates[leg.first : leg.stop], columns)
    made = {"states": pl.concat([earlier, table]) if earlier is not None and checkpoint is None else table}
    return made | ({"checkpoint": row(CLOUDS.schema, **cloud)} if leg.stop < run.observed.count else {})


@for_each_run
def smooth(run: Run, estimates: pl.DataFrame) -> Tables:
    """Give each day's state at the estimates, knowing all the days."""
    problem, chosen = _problem(run, estimates), run.filter
    if isinstance(chosen, Particles):
        chosen = dataclasses.replace(chosen, count=min(chosen.count, MOST_SMOOTHING_PARTICLES))
    return {"smoothed": _daily(SMOOTHED, run, problem, run.dates, chosen.smooth(problem)._asdict())}


def _daily(
    declared: Table, run: Run, problem: Problem, dates: pl.Series, columns: Mapping[str, Vector | None]
) -> pl.DataFrame:
    numbers = {name: values for name, values in columns.items() if values is not None}
    if volatility := problem.model.volatility:
        for name, quantile in {"vol": "q50", "vol_q05": "q05", "vol_q95": "q95"}.items():
            numbers[name] = volatility(problem.values, numbers.get(quantile, np.ones(len(dates))))
    table = pl.DataFrame({"date": dates} | numbers, nan_to_null=True).with_columns(
        fit=run.fit.number, series=pl.lit(run.fit.series)
    )
    return declared.conformed(table).filter(pl.col("date") >= run.first_shown)
