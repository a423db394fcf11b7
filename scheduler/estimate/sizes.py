"""About how long an estimate job's work takes on one core, which sizes its tasks, and how large a job may be."""

import math

import polars as pl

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
    if request.of_rates:
        return 1.5e-3 + days * (3e-6 + 1e-7 * request.particles * (replicates(request) > 1 and not searching))
    if request.filter != "particle":
        return 1e-3 + days * 1.5e-6
    tabled = "nu" in request.state_model.names
    count = (request.search_particles or 0) if searching else request.particles
    each = (4e-9 + 5e-9 * tabled) * (1 + (request.proposal == "guided") + 2 * recording)
    each += 14e-9 * (searching or request.resampling in IN_ORDER)
    return 5e-4 + 5e-3 * tabled + days * (5e-7 + count * each)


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
