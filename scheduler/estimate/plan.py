"""The stages of an estimate job. Small pieces of work share a task, and a long one goes on from checkpoints."""

import functools
from collections.abc import Callable, Iterable, Iterator

import polars as pl

from scheduler.estimate.rates import model_for
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.resume import admit, estimates_of
from scheduler.estimate.runs import Item, fits
from scheduler.estimate.sizes import pass_seconds, replicates, search_passes
from scheduler.stage import Plan, Stage
from workers.estimate.panels import quoted

SHARED_SECONDS = 1.0  # of pieces that share a task
CHECKPOINT_SECONDS = 3.0
LEAST_LEG = 2000  # days between checkpoints of a filter, each of which stores all its particles
MOST_SHARING = 200

Cost = Callable[[int], tuple[float, int]]  # from a fit's days, its seconds and what one task may do of it


def _batches(items: Iterable[Item], cost: Cost) -> Iterator[tuple[list[Item], int | None]]:
    """Each with its budget, which only a piece that has a task to itself needs."""
    batch: list[Item] = []
    filled = 0.0
    for item in items:
        seconds, budget = cost(item["stop"] - item["start"])
        if batch and (filled + seconds > SHARED_SECONDS or len(batch) == MOST_SHARING):
            yield batch, None
            batch, filled = [], 0.0
        if seconds > SHARED_SECONDS / 2 and not batch:
            yield [item], budget
        else:
            batch.append(item)
            filled += seconds
    if batch:
        yield batch, None


def _add(
    stage: Stage, kind: str, request: EstimateRequest, items: Iterable[Item], cost: Cost, **tables: list[str]
) -> None:
    """Each task gets the closes of its own series, and of the other tables the rows of its own fits."""
    series = {
        key[0]: stage.stored(rows) for key, rows in stage.table("history").group_by("series", maintain_order=True)
    }
    by_fit = {
        name: stage.ledger.blobs.table(parts).partition_by("fit", as_dict=True)
        for name, parts in tables.items()
        if parts
    }
    job = request.model_dump(mode="json", exclude={"grid", "states", "smooth", "resume"})
    job["resumable"] = not (request.grid or request.rolling)
    for batch, budget in _batches(items, cost):
        history = [series[name][0] for name in dict.fromkeys(item["series"] for item in batch)]
        pieces = dict.fromkeys((item["fit"], item.get("part")) for item in batch)
        own = {name: _rows_of(rows, pieces) for name, rows in by_fit.items()}
        stage.add(kind, {"job": job, "items": batch, "budget": budget}, history=history, **own)


def _rows_of(
    by_fit: dict[tuple[object, ...], pl.DataFrame], pieces: Iterable[tuple[int, int | None]]
) -> pl.DataFrame | None:
    """Of a table that has parts, only those that are asked for."""
    wanted: dict[int, list[int | None]] = {}
    for fit, part in pieces:
        wanted.setdefault(fit, []).append(part)
    found = [(by_fit[fit,], parts) for fit, parts in wanted.items() if (fit,) in by_fit]
    rows = [
        table.filter(pl.col("part").is_in(parts)) if "part" in table and None not in parts else table
        for table, parts in found
    ]
    return pl.concat(rows) if rows else None


def _items(request: EstimateRequest, stage: Stage, parts: int | None = None) -> Iterator[Item]:
    for item in fits(request, stage.table("history")):
        yield from [item] if parts is None else (item | {"part": part} for part in range(parts))


def _filtering(request: EstimateRequest, kind: str) -> str:
    return f"rate_{kind}" if request.of_rates else kind


def _by_passes(request: EstimateRequest, passes: int, days: int) -> tuple[float, int]:
    seconds = pass_seconds(request, days, searching=True)
    return max(passes * seconds, 2e-3), max(int(CHECKPOINT_SECONDS / seconds), 1)


def _by_days(request: EstimateRequest, recording: bool, days: int) -> tuple[float, int]:
    seconds = pass_seconds(request, days, recording=recording)
    return seconds, max(int(days * CHECKPOINT_SECONDS / seconds), LEAST_LEG)


def search(request: EstimateRequest, stage: Stage) -> None:
    if request.fit != "none":
        cost = functools.partial(_by_passes, request, search_passes(request))
        _add(stage, "search", request, _items(request, stage, request.starts), cost)


def estimates(request: EstimateRequest, stage: Stage) -> None:
    if request.resume is None:
        cost = functools.partial(_by_passes, request, search_passes(request) * (request.fit != "none"))
        _add(stage, "estimates", request, _items(request, stage), cost, summits=stage.gathered("search", "summits"))


def chains(request: EstimateRequest, stage: Stage) -> None:
    if request.fit == "pmcmc":
        cost = functools.partial(_by_passes, request, request.pmcmc.warmup + request.pmcmc.draws)
        _add(
            stage, "chains", request, _items(request, stage, request.pmcmc.chains), cost, estimates=estimates_of(stage)
        )


def posterior(request: EstimateRequest, stage: Stage) -> None:
    if request.fit == "pmcmc":
        tables = {"estimates": estimates_of(stage), "draws": stage.gathered("chains", "draws")}
        _add(stage, "posterior", request, _items(request, stage), lambda _: (0.2, 1), **tables)


def likelihood(request: EstimateRequest, stage: Stage) -> None:
    items, cost = _items(request, stage, replicates(request)), functools.partial(_by_days, request, False)
    _add(
        stage,
        _filtering(request, "likelihood"),
        request,
        items,
        cost,
        estimates=estimates_of(stage),
        clouds=stage.given("clouds"),
    )


def fit_table(request: EstimateRequest, stage: Stage) -> None:
    job = request.model_dump(mode="json", include={"model", "filter", "fit", "particles", "observation", "resampling"})
    model = model_for(request, list(quoted(stage.table("history")))) if request.of_rates else request.state_model
    job["names"] = model.names
    stage.add("fits", job, estimates=estimates_of(stage), likelihoods=stage.gathered("likelihood", "likelihoods"))


def states(request: EstimateRequest, stage: Stage) -> None:
    """Of the best point of a grid. They follow the first replicate."""
    if not request.states:
        return
    best = set(stage.ledger.blobs.table(stage.gathered("fits", "fits")).filter("best")["fit"])
    items = [item for item in _items(request, stage, 1) if item["fit"] in best]
    cost, known = functools.partial(_by_days, request, True), estimates_of(stage)
    _add(
        stage,
        _filtering(request, "states"),
        request,
        items,
        cost,
        estimates=known,
        clouds=stage.given("clouds"),
        earlier=stage.given("states"),
    )
    if request.smooth:
        _add(stage, _filtering(request, "smoothed"), request, items, cost, estimates=known)


def states_of_all(request: EstimateRequest, stage: Stage) -> None:
    """Straight after the estimates, for a job that needs no likelihood."""
    known = estimates_of(stage)
    good = set(stage.ledger.blobs.table(known).filter(pl.col("error").is_null())["fit"])
    items = [item for item in _items(request, stage, 1) if item["fit"] in good]
    _add(stage, "states", request, items, functools.partial(_by_days, request, True), estimates=known)


ESTIMATE = Plan(
    EstimateRequest,
    {
        "search": search,
        "estimates": estimates,
        "chains": chains,
        "posterior": posterior,
        "likelihood": likelihood,
        "fits": fit_table,
        "states": states,
    },
    ("fits", "parameters", "states", "smoothed", "draws", "tenors"),
    priority=1,
    admit=admit,
)
