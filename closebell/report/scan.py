"""What the report of a scan shows."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from closebell.formats import figure
from closebell.report import charts
from pricing.schedules import ALL_SCHEDULES, Listing, read
from workers.points import NUMERIC_INPUTS
from workers.rows import floats

if TYPE_CHECKING:
    from closebell.results import Results

MOST_CHARTS = 6
MOST_LINES = 6
MOST_DOTS = 2000
FIRST_ROWS = 25
FEW_TIMES = 4


def contents(results: "Results") -> dict[str, Any]:
    points, request = results["points"], results.job.request
    priced = points.filter(status="ok")
    inputs = [name for name in NUMERIC_INPUTS if name != "price" and name in points.columns]
    varying = [name for name in inputs if priced[name].min() != priced[name].max()]
    is_grid = not request["sample"] and "listed" not in results.job.inputs
    axes, along = list(request["grid"]), [name for name in varying if name in request["grid"]]
    if not is_grid and along and "model" in points.columns:
        compared = list(dict.fromkeys(["model", *axes]))
        if points.select(compared).is_unique().all():  # a file with a row for each model is one more axis
            is_grid, axes, varying = True, compared, along
    if is_grid:
        varying.sort(key=lambda name: -len(request["grid"][name]))
    measures = [
        name
        for name in ("price", "implied_vol", "implied_normal_vol")
        if name in priced.columns and priced[name].count()
    ]
    pairs = [(x, y) for x in varying for y in measures][:MOST_CHARTS]
    if not pairs and measures:
        plots = [_scatter(points.select("price").with_row_index("point", 1), "point", "price")]
    else:
        plots = [_lines(points, x, y, axes) if is_grid else _scatter(priced, x, y) for x, y in pairs]
    plots.append(_boundaries(results["boundaries"]))
    plots += [_factors(model, **own) for model, own in request.get("hjm_factors", {}).items()]
    first = pl.DataFrame([column for column in points.head(FIRST_ROWS) if column.count()])
    first = first.with_columns(pl.col(name).str.replace(r"(.{40}).+", "$1…") for name in ALL_SCHEDULES if name in first)
    return {"plots": [plot for plot in plots if plot], "columns": first.columns, "first_rows": first.rows()}


def _boundaries(regions: pl.DataFrame) -> charts.Chart | None:
    """Of the first few that last. A call that is exercised only before dividends has too few times for a line."""
    ends = regions.unpivot(["lower", "upper"], index=["point", "time"]).drop_nulls("value").sort("point", "time")
    lasting = [own for own in ends.partition_by("point", "variable") if own.height > FEW_TIMES][:MOST_LINES]
    series = [charts.Series(f"point {own['point'][0]}", floats(own, "time"), floats(own, "value")) for own in lasting]
    return charts.lines("time", "exercise boundary", series) if series else None


def _factors(model: str, loadings: str, shares: list[float]) -> charts.Chart:
    listing = read("loadings", loadings)
    assert isinstance(listing, Listing)
    ahead, *columns = listing.entries.T
    labels = (f"factor {place}: {share:.1%}" for place, share in enumerate(shares, 1))
    series = [charts.Series(label, ahead, column) for label, column in zip(labels, columns, strict=False)]
    return charts.lines("years ahead", f"{model} loadings ({sum(shares):.1%} of the variance)", series)


def _spread(count: int, most: int) -> list[int]:
    return list(np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist())


def _scatter(points: pl.DataFrame, x: str, y: str) -> charts.Chart | None:
    points = points.select(x, y).drop_nulls()
    points = points.sample(min(points.height, MOST_DOTS), seed=0)  # at a stride, a Sobol sequence shows stripes
    return charts.scatter(x, y, charts.Series("", floats(points, x), floats(points, y))) if points.height else None


def _lines(points: pl.DataFrame, x: str, y: str, axes: list[str]) -> charts.Chart | None:
    """Along one axis of the grid, for a few settings of the others."""
    others = [name for name in axes if name != x and name != "price" and points[name].n_unique() > 1]
    settings = points.drop_nulls(y).select(*others, _=0).unique(maintain_order=True).drop("_")
    series = []
    for setting in settings[_spread(settings.height, MOST_LINES)].to_dicts() if others else [{}]:
        line = points.filter(True, *(pl.col(name).eq_missing(value) for name, value in setting.items())).sort(x)
        line = line[_spread(line.height, MOST_DOTS)]
        label = ", ".join(f"{name} {figure(value)}" for name, value in setting.items())
        series.append(charts.Series(label, floats(line, x), floats(line, y)))
    return charts.lines(x, y, series) if any(np.isfinite(one.y).any() for one in series) else None
