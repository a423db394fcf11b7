"""The stages of a scan. All but the last are for points with more paths than one task should take."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from pricing.catalogue import INSTRUMENTS, MODELS, simulates
from pricing.costs import ON_A_GRID, PRICES_FOR_GREEKS, TASK_SECONDS, cost, rate_cost
from pricing.errors import PricingError
from pricing.instruments import DATE_COUNTS, GRID_SIZES
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.methods import Pricer, find_pricer
from pricing.schedules import CURVES
from scheduler.scan.request import ScanRequest
from scheduler.stage import Plan, Refused, Stage
from storage.work import Work
from workers.scan.paths import PART
from workers.scan.points import Stretch
from workers.scan.prices import BOUNDARIES, POINTS, Pricing

MOST_POINTS_IN_A_TASK = 250_000
PRICES_FOR_IMPLIED_VOL = 10
PRICES_FOR_BOUNDARY = 200
MOST_TASKS = 200_000
_NEEDS = {"dividends": "dividends", **dict.fromkeys(CURVES, "curves"), **{size.name: "sizes" for size in GRID_SIZES}}


def _words(name: str, request: ScanRequest, listed: pl.DataFrame | None) -> set[Any]:
    curve = {request.zero_rates} if name == "rates" else set()
    if listed is not None and name in listed.columns:
        return set(listed[name].unique()) | curve
    return set(request.grid.get(name, [request.fixed.get(name)])) | curve


def _all_kinds(request: ScanRequest, listed: pl.DataFrame | None) -> list[tuple[str, str, str]]:
    """The models, instruments and methods that go together in some point."""
    names = ("model", "instrument", "method")
    columns = [name for name in names if listed is not None and name in listed.columns]
    rows = listed.select(columns).unique().to_dicts() if listed is not None and columns else [{}]
    choices = ([[row[name]] if name in row else _words(name, request, listed) for name in names] for row in rows)
    kinds = {kind for own in choices for kind in itertools.product(*own)}
    return [(model, name, method or "auto") for model, name, method in kinds]


def _kinds(request: ScanRequest, listed: pl.DataFrame | None) -> list[tuple[str, str, str]]:
    return [kind for kind in _all_kinds(request, listed) if kind[0] in MODELS and kind[1] in INSTRUMENTS]


def _rate_pricers(request: ScanRequest, listed: pl.DataFrame | None) -> Iterator[Pricer]:
    for model, name, method in _all_kinds(request, listed):
        with contextlib.suppress(PricingError):
            yield from [find_pricer(RATE_MODELS[model], name, method)] if model in RATE_MODELS else ()


def _task_size(request: ScanRequest, listed: pl.DataFrame | None) -> int:
    paths = min(max((paths or 0 for paths in _words("paths", request, listed)), default=0), PART)
    on_grid = any(any(_words(name, request, listed)) for name in ON_A_GRID) or request.boundaries
    dates = max(
        (float(count or 0) for name in DATE_COUNTS.values() for count in _words(name, request, listed)), default=0
    )
    costs = (
        cost(model, name, request.accuracy, method, on_grid, dates, paths)
        for model, name, method in _kinds(request, listed)
    )
    on_rates = (rate_cost(pricer, request.accuracy, paths) for pricer in _rate_pricers(request, listed))
    dearest = max([1e-9, *(one.price for one in costs), *on_rates])
    prices = (PRICES_FOR_GREEKS if request.greeks else 1) + PRICES_FOR_IMPLIED_VOL * request.implied_vol
    prices += PRICES_FOR_BOUNDARY * request.boundaries
    return min(max(int(TASK_SECONDS / dearest / prices), 1), MOST_POINTS_IN_A_TASK)


def _may_simulate(request: ScanRequest, listed: pl.DataFrame | None) -> bool:
    """Every task must give the same columns, so this goes by the kinds of point and not by each."""
    needs: list[list[str]] = [[]] + [[need] for name, need in _NEEDS.items() if any(_words(name, request, listed))]
    on_rates = any(pricer.simulates for pricer in _rate_pricers(request, listed))
    return on_rates or any(simulates(*kind, need) for kind in _kinds(request, listed) for need in needs)


def _is_long(request: ScanRequest, listed: pl.DataFrame | None) -> bool:
    """Whether a point's paths may take more than one task."""
    sampled = request.ranges.keys() & {"paths", "target_error"}
    many = any((paths or 0) > PART for paths in _words("paths", request, listed))
    return bool(sampled or many or any(_words("target_error", request, listed))) and _may_simulate(request, listed)


def _pricing(request: ScanRequest) -> Pricing:
    loadings = {model: factors.loadings for model, factors in request.hjm_factors.items()}
    return Pricing(request.accuracy, request.greeks, request.zero_rates, loadings)


def _stored_axes(request: ScanRequest, stage: Stage) -> list[str]:
    """The grid as one row of lists, which all tasks share."""
    return stage.stored(pl.DataFrame({name: [axis] for name, axis in request.grid.items()})) if request.grid else []


def _stretches(request: ScanRequest, listed: pl.DataFrame | None) -> Iterator[tuple[int, Stretch, pl.DataFrame | None]]:
    """The points of each task: the place of the first in the whole scan, their stretch, and their listed rows."""
    variations, ranges = request.variations, request.ranges
    total, size = variations * (1 if listed is None else listed.height), _task_size(request, listed)
    for start in range(0, total, size):
        stop = min(start + size, total)
        rows = None if listed is None else listed[start // variations : (stop - 1) // variations + 1]
        yield start, Stretch(start % variations, stop - start, request.fixed, request.seed, ranges, request.draws), rows


def first_paths(request: ScanRequest, stage: Stage) -> None:
    """Simulate the first part of each point's paths, which says how many more parts it needs."""
    if _is_long(request, listed := stage.optional_table("listed")):
        pricing, axes = _pricing(request), _stored_axes(request, stage)
        for _, stretch, rows in _stretches(request, listed):
            stage.add("paths", stretch=stretch, pricing=pricing, listed=rows, axes=axes)


def _further_parts(stage: Stage) -> Iterator[tuple[Work, str, list[tuple[int, int]]]]:
    """Each first task and its output, with the rows and parts that are still to come."""
    for work, outputs in stage.earlier("first_paths"):
        rows = stage.ledger.blobs.table([outputs["simulated"]]).select("row", "parts").rows()
        yield work, outputs["simulated"], [(row, part) for row, parts in rows for part in range(1, parts)]


def more_paths(request: ScanRequest, stage: Stage) -> None:
    """Simulate each further part of a point's paths in a task of its own."""
    pricing, stretches = _pricing(request), _stretches(request, stage.optional_table("listed"))
    # A scan of short simulations has stretches, but no first tasks.
    for (work, _, parts), (_, stretch, _) in zip(_further_parts(stage), stretches, strict=False):
        if len(stage.works) + len(parts) > MOST_TASKS:
            raise Refused(f"the paths would take over {MOST_TASKS:,} tasks: ask for fewer, or a larger target_error")
        for row, part in parts:
            point = replace(stretch, start=stretch.start + row, count=1)
            stage.add("paths", stretch=point, pricing=pricing, part=part, first=row, **work.inputs)


def points(request: ScanRequest, stage: Stage) -> None:
    """Price each stretch of points, from the parts of their paths if earlier stages simulated those."""
    later = iter([outputs["simulated"] for _, outputs in stage.earlier("more_paths")])
    simulated = iter([[first, *itertools.islice(later, len(parts))] for _, first, parts in _further_parts(stage)])
    listed, pricing, axes = stage.optional_table("listed"), _pricing(request), _stored_axes(request, stage)
    may_simulate = _may_simulate(request, listed)
    has_rates = not RATE_MODELS.keys().isdisjoint(_words("model", request, listed))
    for start, stretch, rows in _stretches(request, listed):
        stage.add(
            "scan",
            stretch=stretch,
            pricing=pricing,
            implied_vol=request.implied_vol,
            boundaries_from=start + 1 if request.boundaries else 0,
            may_simulate=may_simulate,
            has_rates=has_rates,
            listed=rows,
            axes=axes,
            simulated=next(simulated, None),
        )


SCAN = Plan(
    ScanRequest,
    {step.__name__: step for step in (first_paths, more_paths, points)},
    (POINTS, BOUNDARIES),
    priority=1,
)
