"""Markov chains over the parameters, and what their draws say."""

import numpy as np
import polars as pl

from pricing.estimation.chains import LEAST_ESS, MOST_RHAT, Chain, Walker, diagnose
from pricing.estimation.surface import Memory
from riskengine.tables import Tables
from workers.estimate.run import Run, for_each_run
from workers.estimate.tables import DRAWS, ESTIMATES, by_parameter, row

_NUMBERS = pl.List(pl.Float64)
_WALKER = pl.Schema(
    {"iteration": pl.Int64(), "point": _NUMBERS, "height": pl.Float64(), "mean": _NUMBERS, "covariance": _NUMBERS}
)


def _walker(chain: Chain, estimates: pl.DataFrame, checkpoint: pl.DataFrame | None) -> Walker:
    size = len(chain.surface.space.free)
    if checkpoint is None:
        return chain.begin(
            np.array(estimates["mode"][0]), np.reshape(estimates["covariance"][0].to_numpy(), (size, size))
        )
    iteration, point, height, mean, covariance = checkpoint.row(0)
    return Walker(iteration, np.array(point), height, np.array(mean), np.reshape(covariance, (size, size)))


@for_each_run
def walk(run: Run, estimates: pl.DataFrame, checkpoint: pl.DataFrame | None = None) -> Tables:
    """Take one chain on, from the mode or from its checkpoint, for as many iterations as the budget allows."""
    if estimates["error"][0]:
        return {}
    warmup, total = run.job.pmcmc.warmup, run.job.pmcmc.warmup + run.job.pmcmc.draws
    # Without interpolation the likelihood is unbiased, as the chain needs it to be.
    chain = Chain(run.surface(Memory(), "sorted"), warmup, run.job.seed, run.fit.part)
    walker, draws = _walker(chain, estimates, checkpoint), []
    for _ in range(min(run.budget or total, total - walker.iteration)):
        walker, accepted = chain.advance(walker)
        values, height = run.space.values(walker.point), walker.height if np.isfinite(walker.height) else None
        place = run.fit.number, run.fit.series, run.fit.part + 1, walker.iteration, walker.iteration <= warmup
        draws.append((*place, accepted, height, *(values[name] for name in run.model.names)))
    schema = DRAWS.schema | dict.fromkeys(run.model.names, pl.Float64())
    made = {"draws": pl.DataFrame(draws, schema, orient="row")}
    if walker.iteration < total:
        made["checkpoint"] = row(_WALKER, **walker._replace(covariance=walker.covariance.ravel())._asdict())
    return made


@for_each_run
def summarise(run: Run, estimates: pl.DataFrame, draws: pl.DataFrame | None = None) -> Tables:
    """Replace a fit's estimates by the posterior's means and intervals, and say whether its chains have mixed."""
    if draws is None:
        return {"estimates": estimates}
    kept, names = draws.filter(warmup=False), run.model.names
    chains = {name: kept[name].to_numpy().reshape(run.job.pmcmc.chains, -1) for name in run.space.names}
    diagnoses = {name: diagnose(values) for name, values in chains.items()}
    unmixed = [name for name, (rhat, _) in diagnoses.items() if not rhat <= MOST_RHAT]
    scarce = [name for name, (_, ess) in diagnoses.items() if not ess >= LEAST_ESS]
    doubts = {
        f"R-hat is above {MOST_RHAT} for {', '.join(unmixed)}": unmixed,
        f"fewer than {LEAST_ESS} effective draws of {', '.join(scarce)}": scarce,
    }
    cells = estimates.row(0, named=True) | by_parameter(
        names,
        value=run.space.held | {name: float(values.mean()) for name, values in chains.items()},
        se={name: float(values.std(ddof=1)) for name, values in chains.items()},
        q025={name: float(np.quantile(values, 0.025)) for name, values in chains.items()},
        q975={name: float(np.quantile(values, 0.975)) for name, values in chains.items()},
        held={name: name in run.space.held for name in names},
        on_bound=dict.fromkeys(names, False),
        rhat={name: rhat for name, (rhat, _) in diagnoses.items()},
        ess={name: ess for name, (_, ess) in diagnoses.items()},
    )
    message = "; ".join(doubt for doubt, holds in doubts.items() if holds)
    advice = f"{message}: take more draws, or more search_particles if few are accepted" if message else None
    cells |= {"converged": not message, "message": advice, "acceptance": int(kept["accepted"].sum()) / kept.height}
    return {"estimates": row(ESTIMATES.schema, **cells)}
