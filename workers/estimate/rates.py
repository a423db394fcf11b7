"""The filter of a panel of rates at the estimates: its likelihood, its fit to each tenor, and its states."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from pricing.batch import BASIS_POINT
from pricing.estimation.parameters import Impossible
from pricing.estimation.rates import filters
from pricing.estimation.rates.filters import System
from pricing.kernels.jit import Matrix, Stack, Vector
from riskengine.tables import Table, Tables
from workers.estimate.filtering import collapsed_on
from workers.estimate.panels import PanelRun, quoted
from workers.estimate.run import for_each_run
from workers.estimate.tables import RATE_LIKELIHOODS, SMOOTHED, STATES, TENORS, row, values_of

_SCORES = {"q05": -1.6448536269514722, "q50": 0.0, "q95": 1.6448536269514722}

Columns = Mapping[str, Vector]


def _system(run: PanelRun, estimates: pl.DataFrame) -> System:
    values = {name: value for name, value in values_of(estimates).items() if value is not None}
    return System.of(run.model.name, values, run.panel)


@for_each_run
def likelihood(run: PanelRun, estimates: pl.DataFrame) -> Tables:
    """Run one replicate of the filter at the estimates. The first also says how each tenor is fitted."""
    fit, dates = run.fit, run.days["date"]
    about = {"fit": fit.number, "part": fit.part, "window": fit.stop, "first_date": dates[0], "last_date": dates[-1]}
    if estimates["error"][0]:
        return {"likelihoods": row(RATE_LIKELIHOODS.schema, **about)}
    try:
        system, panel = _system(run, estimates), run.panel
        record = run.filter.run(system, panel, recording=True)
    except Impossible as error:
        return {"likelihoods": row(RATE_LIKELIHOODS.schema, **about, error=str(error))}
    errors = (panel.rates - system.fitted(panel, record.filtered_mean)) / BASIS_POINT
    surprises = (panel.rates - record.forecast)[1:] / BASIS_POINT  # the first forecast has no day to go on
    fallen = collapsed_on(record.ess[run.rows], run.job.particles) & run.filter.draws(system)
    totals = {"loglik": record.log_density.sum(), "observations": len(dates), "rmse_bp": np.sqrt(np.nanmean(errors**2))}
    made = {"likelihoods": row(RATE_LIKELIHOODS.schema, **about, **totals, collapsed=dates.filter(fallen).to_list())}
    columns = {
        "tenor": panel.tenors,
        "basis": list(quoted(run.days).values()),
        "observations": np.isfinite(errors).sum(axis=0),
        "rmse_bp": np.sqrt(np.nanmean(errors**2, axis=0)),
        "mean_bp": np.nanmean(errors, axis=0),
        "max_bp": np.nanmax(np.abs(errors), axis=0),
        "forecast_rmse_bp": np.sqrt(np.ma.masked_invalid(surprises**2).mean(axis=0).filled(np.nan)),
        "noise_bp": np.sqrt(system.rates.noise) / BASIS_POINT,
    }
    tenors = TENORS.conformed(pl.DataFrame(columns, nan_to_null=True).with_columns(fit=fit.number))
    return made | ({"tenors": tenors} if fit.part == 0 else {})


def _bands(run: PanelRun, system: System, mean: Matrix, covariance: Stack) -> dict[str, Columns]:
    """The factors and the short rate are taken as normal, and the variance as gamma."""
    from scipy.special import gammaincinv, ndtr

    law, unit = system.risk_neutral, np.eye(mean.shape[1])
    weights = {f"x{factor}": (0.0, unit[factor]) for factor in range(1, len(law.b_r) + 1)}
    weights["short_rate"] = law.a_r, law.b_r @ unit[1 : 1 + len(law.b_r)]
    found: dict[str, Columns] = {}
    for name, (constant, weight) in weights.items():
        centre, sd = constant + mean @ weight, np.sqrt(np.maximum(covariance @ weight @ weight, 0))
        found[name] = {"mean": centre, "sd": sd} | {key: centre + score * sd for key, score in _SCORES.items()}
    if run.model.name != "affine":
        centre, sd = mean[:, 0], np.sqrt(covariance[:, 0, 0])
        shape = (centre / np.maximum(sd, 1e-6 * centre)) ** 2
        quantiles = {key: gammaincinv(shape, ndtr(score)) * centre / shape for key, score in _SCORES.items()}
        found["variance"] = {"mean": centre, "sd": sd} | quantiles
    size = np.linalg.norm(law.b_r @ law.sigma)
    for name, key in {"vol": "q50", "vol_q05": "q05", "vol_q95": "q95"}.items():
        variance = found["variance"][key] if "variance" in found else np.ones(len(mean))
        found["short_rate"] = {**found["short_rate"], name: size * np.sqrt(variance)}
    return found


def _daily(declared: Table, run: PanelRun, series: Mapping[str, Columns]) -> pl.DataFrame:
    def table(name: str, columns: Columns) -> pl.DataFrame:
        cells = pl.DataFrame({key: values[run.rows] for key, values in columns.items()}, nan_to_null=True)
        return declared.conformed(cells.with_columns(run.days["date"], fit=run.fit.number, series=pl.lit(name)))

    return pl.concat(table(*one) for one in series.items()).filter(pl.col("date") >= run.first_shown)


@for_each_run
def states(run: PanelRun, estimates: pl.DataFrame) -> Tables:
    """Filter each day's factors at the estimates, and give each tenor's fitted and forecast rate."""
    system, panel = _system(run, estimates), run.panel
    record = run.filter.run(system, panel, recording=True)
    series = _bands(run, system, record.filtered_mean, record.filtered_root @ record.filtered_root.mT)
    series["short_rate"] = {**series["short_rate"], "log_density": record.log_density}
    if run.filter.draws(system):
        series["variance"] = {**series["variance"], "ess": record.ess}
    sd = np.sqrt(record.forecast_variance)
    cells = {"mean": system.fitted(panel, record.filtered_mean), "observed": panel.rates}
    cells |= {"predicted_mean": record.forecast, "predicted_sd": sd, "residual": (panel.rates - record.forecast) / sd}
    series |= {tenor: {key: cell[:, at] for key, cell in cells.items()} for at, tenor in enumerate(panel.tenors)}
    return {"states": _daily(STATES, run, series)}


@for_each_run
def smooth(run: PanelRun, estimates: pl.DataFrame) -> Tables:
    """Give each day's factors at the estimates, knowing all the days."""
    system = _system(run, estimates)
    mean, covariance, _ = filters.smooth(system, run.filter.run(system, run.panel, recording=True))
    return {"smoothed": _daily(SMOOTHED, run, _bands(run, system, mean, covariance))}
