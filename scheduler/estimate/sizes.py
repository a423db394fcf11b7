"""About how long an estimate job's work takes on one core, which sizes its tasks, and how large a job may be."""

import math

import polars as pl

from pricing.costs import kalman_seconds, panel_seconds, particle_seconds
from pricing.estimation.filters.particles import IN_ORDER
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.runs import lengths, windows

MOST_PARTICLE_DAYS = 1_000_000_000  # of one pass over rates, which has no checkpoints
MOST_DAYS = 500_000
MOST_FITS = 20_000
MOST_PIECES = 400_000  # fits times their starts, chains or replicates
MOST_DRAWS = 5_000_000
MOST_STORED_PARTICLES = 100_000_000
MOST_HOURS = 2000


def search_passes(request: EstimateRequest) -> int:
    """Of a filter, in a typical search."""
    return 1000 * (request.factors or 0) if request.of_rates else 150


def pass_seconds(request: EstimateRequest, days: int, searching: bool = False, recording: bool = False) -> float:
    """About how long one pass of the job's filter takes, in a search or as it records its states."""
    if request.of_rates:
        return panel_seconds(days, request.particles * (replicates(request) > 1 and not searching))
    if request.filter != "particle":
        return kalman_seconds(days)
    count = (request.search_particles or 0) if searching else request.particles
    moves, is_sorted = 1 + (request.proposal == "guided") + 2 * recording, searching or request.resampling in IN_ORDER
    return particle_seconds(days, count, moves, "nu" in request.state_model.names, is_sorted)


def replicates(request: EstimateRequest) -> int:
    return request.replicates if request.filter == "particle" and request.model != "affine" else 1


def excess(request: EstimateRequest, history: pl.DataFrame) -> str | None:
    """Why the job is too large, if it is. One that resumes has the sizes of a job that was accepted."""
    if request.of_rates:
        history = history.select(pl.col("date").unique(), series=pl.lit(""))
    series = lengths(history)
    if (longest := max(series.values())) > MOST_DAYS:
        return f"a series has {longest:,} days, and the limit is {MOST_DAYS:,}"
    if request.resume is not None:
        return None
    request, chains = request.settled(), request.pmcmc
    count = sum(len(windows(request, rows)) for rows in series.values()) * math.prod(map(len, request.grid.values()))
    if count > MOST_FITS:
        return f"the job has {min(count, 10**18):,} fits, and the limit is {MOST_FITS:,}: take longer steps or split it"
    days = min(longest, request.rolling.window) if request.rolling else history.height // len(series)
    draws = chains.chains * (chains.warmup + chains.draws) * (request.fit == "pmcmc")
    passes = draws + search_passes(request) * (request.starts + 1) * (request.fit != "none")
    seconds = passes * pass_seconds(request, days, searching=True) + replicates(request) * pass_seconds(request, days)
    pieces = max(replicates(request), request.starts * (request.fit != "none"), chains.chains * bool(draws))
    kept = len(series) * replicates(request) * request.particles * (request.filter == "particle")
    if request.of_rates and replicates(request) > 1 and days * request.particles > MOST_PARTICLE_DAYS:
        return f"particles times days must be at most {MOST_PARTICLE_DAYS:,}: use more replicates instead"
    sizes = {
        "starts, chains or replicates": (count * pieces, MOST_PIECES),
        "draws": (count * draws, MOST_DRAWS),
        "particles to store": (kept, MOST_STORED_PARTICLES),
        "hours of work": (round(count * seconds / 3600), MOST_HOURS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            return f"the job has {size:,} {what} in all, and the limit is {most:,}: split it"
    return None
