"""What the report of an estimate job shows."""

from typing import Any

import numpy as np
import polars as pl

from closebell.report import charts, residuals
from closebell.report.charts import Chart, Series
from closebell.summaries import Summarised
from pricing.estimation.models import STATE_MODELS
from pricing.kernels.jit import Vector
from riskengine.rows import floats
from workers.estimate.tables import names_in

MOST_SERIES = 4  # that are shown in full
MOST_FITS = 25
MOST_CHAINS = 4
TRACE_POINTS = 400
MOST_TENORS = 6  # whose fit is plotted


def contents(results: Summarised) -> dict[str, Any]:
    fits, model = results["fits"], STATE_MODELS.get(results.job.request["model"])
    latest = fits.filter("best").unique("series", keep="last", maintain_order=True)
    return {
        "state": model and model.state,
        "names": names_in(fits),
        "fits": fits.head(MOST_FITS).to_dicts(),
        "series_count": latest.height,
        "shown": [_series(results, fit) for fit in latest.head(MOST_SERIES).to_dicts()],
    }


def _series(results: Summarised, fit: dict[str, Any]) -> dict[str, Any]:
    request, fits = results.job.request, results["fits"].filter(series=fit["series"], status="ok")
    parameters, draws = results["parameters"].filter(fit=fit["fit"]), results["draws"].filter(fit=fit["fit"])
    states, smoothed = (results[name].filter(series=fit["series"]) for name in ("states", "smoothed"))
    free, windows = parameters.filter(held=False)["name"].to_list(), fits.filter("best")
    last_window, tenors = fits.filter(last_date=fit["last_date"]), results["tenors"].filter(fit=fit["fit"])
    return {
        "fit": fit,
        "parameters": parameters.to_dicts(),
        "days": _days(states, smoothed) if states.height else {},
        "tenors": tenors.to_dicts(),
        "panel": _panel(results["states"], results["smoothed"], tenors["tenor"].to_list()) if tenors.height else {},
        "residuals": residuals.diagnostics(states["residual"].drop_nulls().to_numpy()),
        "windows": [_over_windows(windows, results["parameters"], name) for name in free] if windows.height > 1 else [],
        "profiles": [_profile(last_window, name) for name in request["grid"] if last_window[name].n_unique() > 1],
        "chains": [(name, _trace(draws, name), _posterior(draws, name)) for name in free] if draws.height else [],
    }


def _day_numbers(dates: pl.Series) -> Vector:
    return np.asarray(dates.to_physical().to_numpy(), float)


def _days(states: pl.DataFrame, smoothed: pl.DataFrame) -> dict[str, Chart]:
    days, has_vol = _day_numbers(states["date"]), states["vol"].count() > 0
    seen, scale = ("return, %", 100) if has_vol else ("log close", 1)
    middle, *edges = ("vol", "vol_q05", "vol_q95") if has_vol else ("q50", "q05", "q95")
    lines = [Series("filtered", days, scale * floats(states, middle))]
    if smoothed.height:
        lines.append(Series("smoothed", _day_numbers(smoothed["date"]), scale * floats(smoothed, middle)))
    low, high = (scale * floats(states, edge) for edge in edges)
    made = {
        "observed": charts.history(seen, [Series("", days, scale * floats(states, "observed"))]),
        "state": charts.history("volatility, % a year" if has_vol else "state", lines, (low, high)),
    }
    if states["ess"].count():
        made["ess"] = charts.history("effective particles", [Series("", days, floats(states, "ess"))])
    return made


def _panel(states: pl.DataFrame, smoothed: pl.DataFrame, tenors: list[str]) -> dict[str, Any]:
    """Of a model of rates, whose states and tenors are each a series."""
    if states.is_empty():
        return {}
    series = {str(name): rows for (name,), rows in states.partition_by("series", as_dict=True).items()}

    def line(label: str, rows: pl.DataFrame, column: str = "mean", scale: float = 100) -> Series:
        return Series(label, _day_numbers(rows["date"]), scale * floats(rows, column))

    factors = [line(name, series[name]) for name in ("x1", "x2", "x3") if name in series]
    made: dict[str, Any] = {"factors": charts.history("factors, %", factors), "fits": []}
    if "variance" in series:
        rate, smooth = series["short_rate"], smoothed.filter(series="short_rate")
        lines = [line(name, rows, "vol", 1e4) for name, rows in (("filtered", rate), ("smoothed", smooth)) if len(rows)]
        band = 1e4 * floats(rate, "vol_q05"), 1e4 * floats(rate, "vol_q95")
        made["volatility"] = charts.history("basis points a year", lines, band)
        if series["variance"]["ess"].count():
            made["ess"] = charts.history("effective particles", [line("", series["variance"], "ess", 1)])
    for place in np.unique(np.linspace(0, len(tenors) - 1, MOST_TENORS).round().astype(int)):
        rows = series[tenors[place]].with_columns(error=pl.col("observed") - pl.col("mean"))
        both = [line("fitted", rows), line("observed", rows, "observed")]
        made["fits"].append(charts.history(f"{tenors[place]}, %", both, wide=False))
        errors = [line("", rows, "error", 1e4)]
        made["fits"].append(charts.history(f"{tenors[place]} less its fit, basis points", errors, wide=False))
    return made


def _over_windows(windows: pl.DataFrame, parameters: pl.DataFrame, name: str) -> Chart:
    rows = windows.select("fit", "last_date").join(parameters.filter(name=name), on="fit", maintain_order="left")
    line = Series("", _day_numbers(rows["last_date"]), floats(rows, "value"))
    return charts.history(name, [line], (floats(rows, "q025"), floats(rows, "q975")), wide=False)


def _profile(fits: pl.DataFrame, name: str) -> Chart:
    best = fits.group_by(name).agg(pl.col("loglik").max()).sort(name)
    return charts.lines(name, "log-likelihood", [Series("", floats(best, name), floats(best, "loglik"))])


def _trace(draws: pl.DataFrame, name: str) -> Chart:
    lines = []
    for (number,), chain in draws.filter(pl.col("chain") <= MOST_CHAINS).group_by("chain", maintain_order=True):
        some = chain.gather_every(-(-chain.height // TRACE_POINTS))
        lines.append(Series(f"chain {number}", floats(some, "iteration"), floats(some, name)))
    return charts.lines("iteration, with the warm-up", name, lines)._replace(fine=True)


def _posterior(draws: pl.DataFrame, name: str) -> Chart:
    values = floats(draws.filter(warmup=False), name)
    return charts.histogram(name, values, {"mean": float(values.mean())}, counted="draws")
