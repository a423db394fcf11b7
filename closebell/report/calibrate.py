"""What the report of a calibrate job shows."""

from typing import Any

import polars as pl

from closebell.report import charts, rates
from closebell.summaries import Summarised
from riskengine.rows import floats

MOST_UNDERLYINGS = 4  # that are shown in full
MOST_FITS = 60
MOST_MODELS = 5  # in a chart
MOST_SMILES = 8
MOST_SURFACES = 2
MOST_STRIKES = 80
MOST_VIOLATIONS = 10


def contents(results: Summarised) -> dict[str, Any]:
    if results["curve_fit"].height:
        parameters = _parameters(results, results["fits"].filter(status="ok").sort("rank"))
        shown = {"curve": rates.curve(results), "fitted": rates.fitted(results), "parameters": parameters}
        return shown | {"fits": results.summary["fits"]}
    names = results["fits"].filter(status="ok")["underlying"].unique(maintain_order=True)
    largest = results["arbitrage"].sort("amount", descending=True, maintain_order=True).head(MOST_VIOLATIONS)
    return {
        "fits": results.summary["fits"][:MOST_FITS],
        "underlying_count": len(names),
        "shown": [_underlying(results, name) for name in names.head(MOST_UNDERLYINGS)],
        "violations": largest.to_dicts(),
    }


def _parameters(results: Summarised, fits: pl.DataFrame) -> list[list[dict[str, Any]]]:
    parameters = results["parameters"].join(fits.select("fit"), on="fit", maintain_order="right_left")
    return [rows.to_dicts() for rows in parameters.partition_by("fit", maintain_order=True)]


def _underlying(results: Summarised, name: str) -> dict[str, Any]:
    fits = results["fits"].filter(underlying=name, status="ok").sort("t", "rank")
    residuals = results["residuals"].join(
        fits.filter(pl.col("rank") <= MOST_MODELS).select("fit"), on="fit", maintain_order="left"
    )
    models = fits.group_by("model", maintain_order=True).agg(pl.col("rank").mean()).sort("rank", maintain_order=True)
    times = residuals["t"].unique().sort()
    return {
        "name": name,
        "expiries": len(times),
        "smiles": [
            _smile(residuals.filter(t=t), models["model"].head(MOST_MODELS))
            for t in times[charts.some(len(times), MOST_SMILES)]
        ],
        "surfaces": [
            _surface(own) for own in results["knots"].filter(underlying=name).partition_by("fit")[:MOST_SURFACES]
        ],
        "parameters": _parameters(results, fits.filter(pl.col("t").is_null())),
    }


def _surface(knots: pl.DataFrame) -> charts.Chart:
    slices, is_local = knots.partition_by("time"), knots["model"][0] == "local_vol"
    series = [
        charts.Series(
            f"to {own['time'][0]:.3g} years", floats(own, "level"), floats(own, "value") * (100 if is_local else 1)
        )
        for own in (slices[at] for at in charts.some(len(slices), MOST_MODELS))
    ]
    return charts.lines("spot", "local volatility, %" if is_local else "leverage", series)


def _smile(residuals: pl.DataFrame, models: pl.Series) -> charts.Chart:
    def series(model: str, column: str) -> charts.Series:
        rows = residuals.filter(model=model).sort("strike", maintain_order=True)
        rows = rows[charts.some(rows.height, MOST_STRIKES)] if rows.height else rows
        return charts.Series(model, floats(rows, "strike"), 100 * floats(rows, column))

    first = residuals.row(0, named=True)
    label = f"strike, for {first['expiry']}" if first["expiry"] else f"strike, at {first['t']:.3g} years"
    return charts.fitted(
        label, "volatility, %", series(first["model"], "vol"), [series(one, "model_vol") for one in models]
    )
