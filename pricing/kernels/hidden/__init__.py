"""Models with one hidden state: what a filter asks of them, and a module of kernels for each.

The state of a day is the one behind that day's observation. Kernels work on whole arrays of states.
"""

import math
from typing import NamedTuple

from pricing.kernels.jit import Kernel, Vector

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Day(NamedTuple):
    observed: float
    span: float  # how many steps the observation covers: 0 on a missing day, 2 on the day after a single one


# step(parameters, day, state, mean, sd): the next day's state is normal, and then held within the model's range.
Step = Kernel[[Vector, Day, Vector, Vector, Vector], None]
# density(parameters, day, state, out): the log density of the day's observation.
Density = Kernel[[Vector, Day, Vector, Vector], None]
# forecast(parameters, day, state, mean, variance, below): its moments, and the chance of one below that of the day.
Forecast = Kernel[[Vector, Day, Vector, Vector, Vector, Vector], None]


class Dynamics(NamedTuple):
    """A model at one set of parameters. Its kernels go by address, so that each filter is compiled once."""

    step: int
    density: int
    forecast: int
    parameters: Vector
    first_mean: float
    first_sd: float
    lowest: float
    highest: float
