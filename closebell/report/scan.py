"""What the report of a scan shows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from closebell.formats import figure
from closebell.report import charts
from closebell.summaries import Summarised
from pricing.schedules import ALL_SCHEDULES, Listing, read
from riskengine.rows import floats
from workers.scan.points import NUMERIC_INPUTS

MEASURES = ("price", "implied_vol", "implied_normal_vol")
MOST_CHARTS = 6
MOST_LINES = 6
MOST_DOTS = 2000
MOST_LOOKED_AT = 100_000
FIRST_ROWS = 25
FEW_TIMES = 4


def contents(results: Summarised) -> dict[str, Any]:
    points, request = results["points"], results.job.request
    plots = [*_plots(points, request), _boundaries(results["boundaries"])]
    plots += [_factors(model, **own) for model, own in request.get("hjm_factors", {}).items()]
    first = pl.DataFrame([column for column in points.head(FIRST_ROWS) if column.count()])
    first = first.with_columns(pl.col(name).str.replace(r"(.{40}).+", "$1…") for name in ALL_SCHEDULES if name in first)
    return {"plots": [plot for plot in plots if plot], "columns": first.columns, "first_rows": first.rows()}


def _plots(points: pl.DataFrame, request: Mapping[str, Any]) -> list[charts.Chart | None]:
    """Lines along the axes of a grid, or else dots."""
    inputs = [name for name in NUMERIC_INPUTS if name != "price" and name in points.columns]
    priced = _thinned(points).filter(status="ok")
    grid = {} if request["sample"] else request["grid"]
    varying = [name for name in inputs if priced[name].min() != priced[name].max()]
    measures = [name for name in MEASURES if name in priced.columns and priced[name].count()]
    if axes := sorted((name for name in varying if name in grid), key=lambda name: -len(grid[name])):
        needed = points.select(name for name in points.columns if name in ("model", *grid, *measures))
        points, listed = _with_listed_rows(needed, math.prod(map(len, grid.values())))
        return [_lines(points, x, y, [listed, *grid]) for x, y in _pairs(axes, measures)]
    if measures and not varying:
        return [_scatter(points.select("price").with_row_index("point", 1), "point", "price")]
    return [_scatter(priced, x, y) for x, y in _pairs(varying, measures)]


def _thinned(points: pl.DataFrame) -> pl.DataFrame:
    """Enough of them to choose what to plot. At random, since a stride would keep to some nodes of a grid."""
    if points.height <= MOST_LOOKED_AT:
        return points
    return points[np.unique(np.random.default_rng(0).integers(points.height, size=MOST_LOOKED_AT))]


def _pairs(inputs: list[str], measures: list[str]) -> list[tuple[str, str]]:
    return [(x, y) for x in inputs for y in measures][:MOST_CHARTS]


def _with_listed_rows(points: pl.DataFrame, nodes: int) -> tuple[pl.DataFrame, str]:
    """And the column that tells apart the rows of the file of points, each of which went through the whole grid."""
    if "model" in points and (points.height == nodes or points["model"].gather_every(nodes).is_unique().all()):
        return points, "model"
    return points.with_columns(case=pl.int_range(pl.len()) // nodes + 1), "case"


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


def _scatter(points: pl.DataFrame, x: str, y: str) -> charts.Chart | None:
    points = points.select(x, y).drop_nulls()
    points = points.sample(min(points.height, MOST_DOTS), seed=0)  # at a stride, a Sobol sequence shows stripes
    return charts.scatter(x, y, charts.Series("", floats(points, x), floats(points, y))) if points.height else None


def _lines(points: pl.DataFrame, x: str, y: str, axes: list[str]) -> charts.Chart | None:
    """Along one axis of the grid, for a few settings of the others."""
    some = _thinned(points)
    others = [name for name in dict.fromkeys(axes) if name not in (x, "price") and some[name].n_unique() > 1]
    settings = some.drop_nulls(y).select(*others, _=0).unique(maintain_order=True).drop("_")
    series = []
    for setting in settings[charts.some(settings.height, MOST_LINES)].to_dicts() if others else [{}]:
        line = points.filter(True, *(pl.col(name).eq_missing(value) for name, value in setting.items())).sort(x)
        line = line[charts.some(line.height, MOST_DOTS)]
        label = ", ".join(f"{name} {figure(value)}" for name, value in setting.items())
        series.append(charts.Series(label, floats(line, x), floats(line, y)))
    return charts.lines(x, y, series) if any(np.isfinite(one.y).any() for one in series) else None
