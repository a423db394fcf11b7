"""A law with exponential noise, under which a digital is a put on a power of the spot.

With E of unit mean, max(1 - S^p / K, 0) is the chance that S^p exp(E) < K. That needs no moment of S^p.
"""

from pricing.kernels.complex_lanes import log_of_share, scaled
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.points import Points, ask, infinite_where, put, take


@kernel
def with_noise(parameters: Vector, points: Points) -> None:
    """The `LogMoments` of Z + E / p. After a model's parameters come the address of its kernel, and p."""
    s, address, power = take(points), int(parameters[-2]), parameters[-1]
    z, size = scaled(s, -1.0 if power > 0.0 else 1.0), abs(power)
    put(points, infinite_where(z.real <= -size, ask(address, parameters[:-2], points, s) - log_of_share(z, size)))
