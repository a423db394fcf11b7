"""Taking the particles from one day's state to the next."""

from typing import NamedTuple

from pricing.kernels.hidden import Day, Dynamics
from pricing.kernels.jit import Vector, inline, subroutine
from pricing.kernels.lanes import WIDTH, load, maximum, minimum, store
from pricing.kernels.linking import call
from pricing.kernels.particles.cloud import Cloud, fill
from pricing.kernels.particles.resampling import SORTED
from pricing.kernels.random import Place, fill_mirrored_normal, fill_spread_normal

RESAMPLING, MOVING, LOOKING_AHEAD = range(3)  # the purposes of a day's random numbers
FARTHEST_GUIDE = 4.0  # standard deviations


class Scheme(NamedTuple):
    resampling: int
    least_ess: float  # below which the particles are resampled
    guided: bool
    seed: int
    stream: int


@subroutine
def draw(model: Dynamics, scheme: Scheme, cloud: Cloud, before: Day, step: int, purpose: int) -> None:
    """The law of each particle's state at this step, and its noise. `before` is the day that has just been seen."""
    if step == 0:
        fill(cloud.mean, model.first_mean)
        fill(cloud.sd, model.first_sd)
    else:
        call(model.step, (model.parameters, before, cloud.state, cloud.mean, cloud.sd))
    place = Place(scheme.seed, scheme.stream, step, purpose)
    if scheme.resampling >= SORTED:
        fill_spread_normal(place, cloud.noise)
    else:
        fill_mirrored_normal(place, cloud.noise)


@subroutine
def land(model: Dynamics, cloud: Cloud, noise: Vector, out: Vector) -> None:
    for start in range(0, len(out), WIDTH):
        state = load(cloud.mean, start) + load(cloud.sd, start) * load(noise, start)
        store(out, start, minimum(maximum(state, model.lowest), model.highest))


@inline
def _density_at(model: Dynamics, cloud: Cloud, day: Day, noise: float, out: Vector) -> None:
    fill(out, noise)
    land(model, cloud, out, out)
    call(model.density, (model.parameters, day, out, out))


@subroutine
def guide(model: Dynamics, cloud: Cloud, day: Day) -> None:
    """Shift the noise towards the states that explain the day, by one Newton step, and let the weights undo it."""
    down, level, up = cloud.state, cloud.weight, cloud.spare
    _density_at(model, cloud, day, -1.0, down)
    _density_at(model, cloud, day, 0.0, level)
    _density_at(model, cloud, day, 1.0, up)
    for start in range(0, len(up), WIDTH):
        slope = 0.5 * (load(up, start) - load(down, start))
        bend = maximum(2.0 * load(level, start) - load(up, start) - load(down, start), 0.0)
        shift, noise = minimum(maximum(slope / (1.0 + bend), -FARTHEST_GUIDE), FARTHEST_GUIDE), load(cloud.noise, start)
        store(cloud.noise, start, noise + shift)
        store(cloud.log_weight, start, load(cloud.log_weight, start) - shift * (noise + 0.5 * shift))
