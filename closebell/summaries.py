"""What summary.json holds: the keys that every job has, and those of each kind."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import polars as pl

from closebell.tables import JobTables
from pricing.calibration.families import FITTED
from riskengine.measures.explain import PARTS
from workers.calibrate.tables import FITS, RATE_ERRORS
from workers.estimate.tables import names_in

_COUNTED = {"dropped": "reason", "arbitrage": "check"}
_OF_A_FIT = ("fit", "observations", "loglik", "loglik_se", "converged", "message", "collapses")


class Kind(NamedTuple):
    noun: str  # for a row of its first table
    summary: Callable[[JobTables], dict[str, Any]]


def _risk(results: JobTables) -> dict[str, Any]:
    def whole(name: str) -> pl.DataFrame:
        return results[name].filter(book="").drop("book")

    worst = whole("stress").drop_nulls("pnl").sort("pnl", maintain_order=True)
    return {
        "as_of": results.job.request["as_of"],
        "totals": whole("totals").filter(underlying="").drop("underlying").row(0, named=True),
        "var": whole("var").to_dicts(),
        "worst_stress": worst.row(0, named=True) if worst.height else None,
        "chains": results["chains"].to_dicts(),
        "fits": _ranked(results),
        "currency": results.job.request.get("currency"),
        "fx": _exchange_rates(results),
        **{name: whole(name).to_dicts() for name in ("stressed_var", "stress_tests")},
        "backtest": whole("backtest_tests").to_dicts(),
        "explain": explanation(results["explain"]) if results["explain"].height else None,
        "dv01": dict(
            whole("dv01").drop_nulls("dv01").group_by("currency", maintain_order=True).agg(pl.col("dv01").sum()).rows()
        ),
        "breaches": results["limits"].filter(status="breach").to_dicts(),
    }


def _exchange_rates(results: JobTables) -> dict[str, float]:
    """What one unit of each other currency was taken to be worth."""
    if not (home := results.job.request.get("currency")):
        return {}
    rates = results["positions"].select("currency", "fx").filter(pl.col("currency") != home).drop_nulls()
    return dict(rates.unique().sort("currency").rows())


def explanation(explain: pl.DataFrame) -> dict[str, float]:
    """The sum of each part, and under `market` that of all but the trades."""
    sums = {name: math.fsum(explain[name].drop_nulls()) for name in ("total", *PARTS)}
    return sums | {"market": sums["total"] - sums["trades"], "missing": explain["total"].null_count()}


def _estimate(results: JobTables) -> dict[str, Any]:
    """Each series has the best fit of its last window. A job of one series has the same keys at the top as well."""
    request, fits = results.job.request, results["fits"]
    names = names_in(fits)
    latest = fits.filter("best", pl.col("last_date") == pl.col("last_date").max().over("series"))
    series = {
        fit["series"]: {key: fit[key] for key in _OF_A_FIT}
        | {key: fit[key].isoformat() for key in ("first_date", "last_date")}
        | {"params": {name: fit[name] for name in names}, "errors": {name: fit[f"{name}_se"] for name in names}}
        for fit in latest.rows(named=True)
    }
    only = next(iter(series.values())) if series and fits["series"].n_unique() == 1 else {}
    blank = dict.fromkeys((*_OF_A_FIT, "first_date", "last_date", "params", "errors"))
    if "rmse_bp" in fits and only:
        by_tenor = dict(results["tenors"].filter(fit=only["fit"]).select("tenor", "rmse_bp").rows())
        only |= {"rmse_bp": latest["rmse_bp"][0], "rmse_bp_by_tenor": by_tenor}
    return {key: request[key] for key in ("model", "filter")} | blank | only | {"series": series}


def _ranked(results: JobTables) -> list[dict[str, Any]]:
    """The fits that did not fail, the best of each surface first."""
    fits = results["fits"].filter(status="ok").sort("underlying", "t", "rank").with_columns(pl.col("expiry").cast(str))
    keys = (*FITS.schema, *(column.name for column in RATE_ERRORS))
    return [
        {key: fit[key] for key in keys if key in fit and key not in ("status", "error")}
        | {"params": {name: fit[name] for name in FITTED[fit["model"]].names if fit.get(name) is not None}}
        for fit in fits.to_dicts()
    ]


def _calibrate(results: JobTables) -> dict[str, Any]:
    dropped, found = (dict(results[name][key].value_counts().sort(key).rows()) for name, key in _COUNTED.items())
    as_of = {"as_of": day} if (day := results.job.request["as_of"]) else {}
    quotes, curve = results["curve_fit"], {}
    if quotes.height:
        end, error = str(quotes["end_date"].max()), quotes["error"].abs().max()
        curve["curve"] = {"quotes": quotes.height, "last_date": end, "max_error": error}
    return as_of | curve | {"fits": _ranked(results), "dropped": dropped, "arbitrage": found}


KINDS = {
    "risk": Kind("position", _risk),
    "scan": Kind("point", lambda _: {}),
    "calibrate": Kind("fit", _calibrate),
    "estimate": Kind("fit", _estimate),
}


class Summarised(JobTables):
    """A finished job's tables, with its summary."""

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        job, status = self.job, self.rows["status"]
        summary = {
            **{name: getattr(job, name) for name in ("id", "kind", "name", "state", "version")},
            "accuracy": job.request["accuracy"],
            **{name: getattr(job, name).isoformat(timespec="seconds") for name in ("created_at", "finished_at")},
            "complete": self.complete,
            "rows": {"total": self.rows.height}
            | {name: (status == name).sum() for name in ("ok", "failed", "expired")},
            "warnings": self.warnings,
        }
        return summary | KINDS[job.kind].summary(self) | {"request": job.request, "inputs": job.inputs}
