"""The one stage of a scan."""

import itertools

import polars as pl

from pricing.costs import PRICES_FOR_GREEKS, cost
from scheduler.requests import ScanRequest
from scheduler.stage import TASK_SECONDS, Plan, Stage

MOST_POINTS_IN_A_TASK = 250_000
PRICES_FOR_IMPLIED_VOL = 10


def _words(name: str, request: ScanRequest, listed: pl.DataFrame | None) -> list[str]:
    if listed is not None and name in listed.columns:
        return listed[name].unique().to_list()
    return list(request.grid.get(name, [request.fixed.get(name)]))


def _task_size(request: ScanRequest, listed: pl.DataFrame | None) -> int:
    kinds = itertools.product(_words("model", request, listed), _words("instrument", request, listed))
    dearest = max(cost(model, instrument, request.accuracy).price for model, instrument in kinds)
    prices = (PRICES_FOR_GREEKS if request.greeks else 1) + PRICES_FOR_IMPLIED_VOL * request.implied_vol
    return min(max(int(TASK_SECONDS / dearest / prices), 1), MOST_POINTS_IN_A_TASK)


def points(request: ScanRequest, stage: Stage) -> None:
    listed, variations = stage.optional_table("listed"), request.variations
    total, size = variations * (1 if listed is None else listed.height), _task_size(request, listed)
    settings = request.model_dump(include={"accuracy", "seed", "fixed", "grid", "greeks", "implied_vol"})
    settings |= {"ranges": request.ranges, "draws": request.draws}
    for start in range(0, total, size):
        stop = min(start + size, total)
        rows = None if listed is None else listed[start // variations : (stop - 1) // variations + 1]
        stage.add("scan", settings | {"start": start % variations, "count": stop - start}, listed=rows)


SCAN = Plan(ScanRequest, {"points": points}, ("points",), priority=1)
