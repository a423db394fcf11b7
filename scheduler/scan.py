"""The one stage of a scan."""

import itertools
from typing import Any

import polars as pl

from pricing.catalogue import INSTRUMENTS, MODELS
from pricing.costs import ON_A_GRID, PRICES_FOR_GREEKS, cost
from pricing.instruments import DATE_COUNTS
from scheduler.requests import ScanRequest
from scheduler.stage import TASK_SECONDS, Plan, Stage

MOST_POINTS_IN_A_TASK = 250_000
PRICES_FOR_IMPLIED_VOL = 10
PRICES_FOR_BOUNDARY = 200


def _words(name: str, request: ScanRequest, listed: pl.DataFrame | None) -> set[Any]:
    if listed is not None and name in listed.columns:
        return set(listed[name].unique())
    return set(request.grid.get(name, [request.fixed.get(name)]))


def _task_size(request: ScanRequest, listed: pl.DataFrame | None) -> int:
    models, instruments, methods = (_words(name, request, listed) for name in ("model", "instrument", "method"))
    kinds = itertools.product(MODELS.keys() & models, set(INSTRUMENTS) & instruments, methods)
    on_grid = any(any(_words(name, request, listed)) for name in ON_A_GRID) or request.boundaries
    dates = max(
        (float(count or 0) for name in DATE_COUNTS.values() for count in _words(name, request, listed)), default=0
    )
    costs = (
        cost(str(model), str(name), request.accuracy, str(method or "auto"), on_grid, dates)
        for model, name, method in kinds
    )
    dearest = max((one.price for one in costs), default=1e-9)
    prices = (PRICES_FOR_GREEKS if request.greeks else 1) + PRICES_FOR_IMPLIED_VOL * request.implied_vol
    prices += PRICES_FOR_BOUNDARY * request.boundaries
    return min(max(int(TASK_SECONDS / dearest / prices), 1), MOST_POINTS_IN_A_TASK)


def points(request: ScanRequest, stage: Stage) -> None:
    listed, variations = stage.optional_table("listed"), request.variations
    total, size = variations * (1 if listed is None else listed.height), _task_size(request, listed)
    settings = request.model_dump(include={"accuracy", "seed", "fixed", "greeks", "implied_vol"})
    settings |= {"ranges": request.ranges, "draws": request.draws}
    axes = stage.stored(pl.DataFrame({name: [axis] for name, axis in request.grid.items()}) if request.grid else None)
    for start in range(0, total, size):
        stop = min(start + size, total)
        rows = None if listed is None else listed[start // variations : (stop - 1) // variations + 1]
        own = {"start": start % variations, "count": stop - start}
        stage.add(
            "scan",
            settings | own | ({"boundaries_from": start + 1} if request.boundaries else {}),
            listed=rows,
            axes=axes,
        )


SCAN = Plan(ScanRequest, {"points": points}, ("points", "boundaries"), priority=1)
