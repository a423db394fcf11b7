"""The fits of a job: one for each series, window and point of the grid."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from scheduler.estimate.request import EstimateRequest
from workers.estimate.settings import Fit

LEAST_CLOSE = 1e-100  # so that the ratio of two closes is a number


def trimmed(history: pl.DataFrame) -> pl.DataFrame:
    """By series and date, each from its first close to its last."""
    known = pl.col("date").filter(pl.col("close").is_not_null())
    within = pl.col("date").is_between(known.min().over("series"), known.max().over("series"))
    return history.filter(within).sort("series", "date")


def spacing_fault(request: EstimateRequest, dates: pl.Series) -> str | None:
    """Why one series' steps cannot be days, if the job does not say what they are."""
    breaks = dates.diff().dt.total_days().drop_nulls().to_numpy()
    if request.resume or "periods_per_year" in request.model_fields_set or len(breaks) <= 5 or np.median(breaks) <= 4:
        return None
    cause = (
        f"the {'rates' if request.of_rates else 'closes'} are about {np.median(breaks):.0f} days apart, and not daily"
    )
    return f"{cause}: set periods_per_year, to 52 for weeks or 12 for months"


def lengths(history: pl.DataFrame) -> dict[str, int]:
    return dict(history.group_by("series", maintain_order=True).len().rows())


def windows(request: EstimateRequest, rows: int) -> range:
    """The last row of each, counted back from the last day. A series shorter than a window has one, which fails."""
    if request.rolling is None or rows <= request.rolling.window:
        return range(rows - 1, rows)
    window, step = request.rolling.window, request.rolling.step
    return range(window + (rows - 1 - window) % step, rows, step)


def fits_of(request: EstimateRequest, history: pl.DataFrame) -> Iterator[Fit]:
    """The job's fits, in the order of their numbers."""
    numbers = itertools.count(1)
    for series, rows in lengths(history).items():
        shown = 0  # the states of overlapping windows join into one history
        for last in windows(request, rows):
            first = max(last - request.rolling.window, 0) if request.rolling else 0
            for values in itertools.product(*request.grid.values()):
                point = dict(zip(request.grid, values, strict=True))
                yield Fit(next(numbers), series, first, last + 1, max(shown, first), point)
            shown = last + 1
