"""The stages of an estimate job. Small pieces of work share a task, and a long one goes on from checkpoints."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import polars as pl

from pricing.costs import TASK_SECONDS
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.resume import admit, estimates_of
from scheduler.estimate.runs import fits_of
from scheduler.estimate.sizes import pass_seconds, replicates, search_passes
from scheduler.stage import Plan, Stage
from workers.estimate.panels import quoted
from workers.estimate.settings import Fit
from workers.estimate.tables import DRAWS, FITS, PARAMETERS, SMOOTHED, STATES, TENORS

SHARED_SECONDS = 2 * TASK_SECONDS  # of pieces that share a task
CHECKPOINT_SECONDS = 3.0
LEAST_LEG = 2000  # days between checkpoints of a filter, each of which stores all its particles
MOST_SHARING = 200

Cost = Callable[[int], tuple[float, int]]  # from a fit's days, its seconds and what one task may do of it


def _batches(fits: Iterable[Fit], cost: Cost) -> Iterator[tuple[list[Fit], int | None]]:
    """The fits of each task, with its budget; only a fit that has a task to itself needs one."""
    batch: list[Fit] = []
    filled = 0.0
    for fit in fits:
        seconds, budget = cost(fit.stop - fit.start)
        if batch and (filled + seconds > SHARED_SECONDS or len(batch) == MOST_SHARING):
            yield batch, None
            batch, filled = [], 0.0
        if seconds > SHARED_SECONDS / 2 and not batch:
            yield [fit], budget
        else:
            batch.append(fit)
            filled += seconds
    if batch:
        yield batch, None


def _add(
    stage: Stage, kind: str, request: EstimateRequest, fits: Iterable[Fit], cost: Cost, **tables: list[str]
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
    job = request.for_rates() if request.of_rates else request.for_prices()
    for batch, budget in _batches(fits, cost):
        history = [series[name][0] for name in dict.fromkeys(fit.series for fit in batch)]
        own = {name: _rows_of(rows, batch) for name, rows in by_fit.items()}
        stage.add(kind, job=job, fits=batch, budget=budget, history=history, **own)


def _rows_of(by_fit: dict[tuple[object, ...], pl.DataFrame], fits: list[Fit]) -> pl.DataFrame | None:
    """A table's rows of these fits; and if it has a row for each part of a fit, only those of their parts."""
    wanted: dict[int, list[int]] = {}
    for fit in fits:
        wanted.setdefault(fit.number, []).append(fit.part)
    found = [(by_fit[number,], parts) for number, parts in wanted.items() if (number,) in by_fit]
    rows = [table.filter(pl.col("part").is_in(parts)) if "part" in table else table for table, parts in found]
    return pl.concat(rows) if rows else None


def _fits(request: EstimateRequest, stage: Stage, parts: int = 1) -> Iterator[Fit]:
    """Each fit of the job, once for each of its starts, chains or replicates."""
    return (replace(fit, part=part) for fit in fits_of(request, stage.table("history")) for part in range(parts))


def _filtering(request: EstimateRequest, kind: str) -> str:
    return f"rate_{kind}" if request.of_rates else kind


def _by_passes(request: EstimateRequest, passes: int, days: int) -> tuple[float, int]:
    seconds = pass_seconds(request, days, searching=True)
    return max(passes * seconds, 2e-3), max(int(CHECKPOINT_SECONDS / seconds), 1)


def _by_days(request: EstimateRequest, recording: bool, days: int) -> tuple[float, int]:
    seconds = pass_seconds(request, days, recording=recording)
    return seconds, max(int(days * CHECKPOINT_SECONDS / seconds), LEAST_LEG)


def search(request: EstimateRequest, stage: Stage) -> None:
    """Climb the likelihood from each start of each fit."""
    if request.fit != "none":
        cost = functools.partial(_by_passes, request, search_passes(request))
        _add(stage, "search", request, _fits(request, stage, request.starts), cost)


def estimates(request: EstimateRequest, stage: Stage) -> None:
    """Settle each fit's parameters: at the best of its summits, or as they are given."""
    if request.resume is None:
        cost = functools.partial(_by_passes, request, search_passes(request) * (request.fit != "none"))
        _add(stage, "estimates", request, _fits(request, stage), cost, summits=stage.gathered("search", "summits"))


def chains(request: EstimateRequest, stage: Stage) -> None:
    """Run each fit's Markov chains, if the job samples the posterior."""
    if request.fit == "pmcmc":
        cost = functools.partial(_by_passes, request, request.pmcmc.warmup + request.pmcmc.draws)
        _add(stage, "chains", request, _fits(request, stage, request.pmcmc.chains), cost, estimates=estimates_of(stage))


def posterior(request: EstimateRequest, stage: Stage) -> None:
    """Make each fit's estimates from the draws of its chains."""
    if request.fit == "pmcmc":
        tables = {"estimates": estimates_of(stage), "draws": stage.gathered("chains", "draws")}
        _add(stage, "posterior", request, _fits(request, stage), lambda _: (0.2, 1), **tables)


def likelihood(request: EstimateRequest, stage: Stage) -> None:
    """Run each replicate of the filter at each fit's estimates."""
    fits, cost = _fits(request, stage, replicates(request)), functools.partial(_by_days, request, False)
    _add(
        stage,
        _filtering(request, "likelihood"),
        request,
        fits,
        cost,
        estimates=estimates_of(stage),
        clouds=stage.given("clouds"),
    )


def fit_table(request: EstimateRequest, stage: Stage) -> None:
    """Gather the estimates and their likelihoods into the tables of fits and parameters."""
    tenors = list(quoted(stage.table("history"))) if request.of_rates else []
    model = request.for_rates().panel_model(tenors) if request.of_rates else request.state_model
    stage.add(
        "fits",
        model=request.model,
        filter=request.filter,
        observation=request.observation,
        resampling=request.resampling,
        names=model.names,
        estimates=estimates_of(stage),
        likelihoods=stage.gathered("likelihood", "likelihoods"),
    )


def states(request: EstimateRequest, stage: Stage) -> None:
    """Filter and smooth each day's state at the best point of the grid, with the first replicate's random numbers."""
    if not request.states:
        return
    best = set(stage.ledger.blobs.table(stage.gathered("fits", "fits")).filter("best")["fit"])
    fits = [fit for fit in _fits(request, stage) if fit.number in best]
    cost, known = functools.partial(_by_days, request, True), estimates_of(stage)
    _add(
        stage,
        _filtering(request, "states"),
        request,
        fits,
        cost,
        estimates=known,
        clouds=stage.given("clouds"),
        earlier=stage.given("states"),
    )
    if request.smooth:
        _add(stage, _filtering(request, "smoothed"), request, fits, cost, estimates=known)


def states_of_all(request: EstimateRequest, stage: Stage) -> None:
    """Filter each day's state for every fit that has estimates, in a job that needs no likelihood."""
    known = estimates_of(stage)
    good = set(stage.ledger.blobs.table(known).filter(pl.col("error").is_null())["fit"])
    fits = [fit for fit in _fits(request, stage) if fit.number in good]
    _add(stage, "states", request, fits, functools.partial(_by_days, request, True), estimates=known)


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
    (FITS, PARAMETERS, STATES, SMOOTHED, DRAWS, TENORS),
    priority=1,
    admit=admit,
)
