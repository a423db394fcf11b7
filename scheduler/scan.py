"""The one stage of a scan."""

import itertools

import polars as pl

from pricing.catalogue import INSTRUMENTS, MODELS
from pricing.costs import PRICES_FOR_GREEKS, cost
from scheduler.requests import ScanRequest
from scheduler.stage import TASK_SECONDS, Plan, Stage

MOST_POINTS_IN_A_TASK = 250_000
PRICES_FOR_IMPLIED_VOL = 10


def _words(name: str, request: ScanRequest, listed: pl.DataFrame | None) -> set[object]:
    if listed is not None and name in listed.columns:
        return set(listed[name].unique())
    return set(request.grid.get(name, [request.fixed.get(name)]))


def _task_size(request: ScanRequest, listed: pl.DataFrame | None) -> int:
    models, instruments, methods = (_words(name, request, listed) for name in ("model", "instrument", "method"))
    kinds = itertools.product(MODELS.keys() & models, set(INSTRUMENTS) & instruments, methods)
    costs = (cost(str(model), str(name), request.accuracy, str(method or "auto")) for model, name, method in kinds)
    dearest = max((one.price for one in costs), default=1e-9)
    prices = (PRICES_FOR_GREEKS if request.greeks else 1) + PRICES_FOR_IMPLIED_VOL * request.implied_vol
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
        stage.add("scan", settings | {"start": start % variations, "count": stop - start}, listed=rows, axes=axes)


SCAN = Plan(ScanRequest, {"points": points}, ("points",), priority=1)
