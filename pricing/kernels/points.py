"""How a model states its transform: one kernel, which integrations call through its address."""

import math
from typing import NamedTuple

import numpy as np

from pricing.kernels.complex_lanes import Complex, scaled
from pricing.kernels.jit import Kernel, Matrix, Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, Mask, load, splat, store, where
from pricing.kernels.linking import call


class Points(NamedTuple):
    """WIDTH complex numbers on their way to a model and back."""

    real: Vector
    imag: Vector
    slack: Vector  # by how much the real part can rise again farther from the real axis; most models leave it at 0


# kernel(parameters, points) replaces each s by log E[exp(s Z)], where Z is the log of the spot but for any constant.
# The parameters are t and then the model's own. The result is continuous in s, and at a real s its real part is
# infinite if the moment is.
LogMoments = Kernel[[Vector, Points], None]


def new_points() -> Points:
    return Points(*np.zeros((3, WIDTH)))


@inline
def take(points: Points) -> Complex:
    return Complex(load(points.real, 0), load(points.imag, 0))


@inline
def put(points: Points, value: Complex) -> None:
    store(points.real, 0, value.real)
    store(points.imag, 0, value.imag)


@inline
def infinite_where(condition: Mask, value: Complex) -> Complex:
    return Complex(where(condition, math.inf, value.real), value.imag)


@inline
def over(time: float, rate: Complex) -> Complex:
    """Over no time every moment is finite."""
    return scaled(rate, time) if time > 0.0 else Complex(splat(0.0), splat(0.0))


@inline
def ask(address: int, parameters: Vector, points: Points, s: Complex) -> Complex:
    put(points, s)
    call(address, (parameters, points))
    return take(points)


@kernel
def evaluate(address: int, parameters: Matrix, points: Points, real: Matrix, imag: Matrix) -> None:
    """Replace each row of s by the log moments at that row of parameters."""
    for row in range(len(real)):
        for start in range(0, real.shape[1], WIDTH):
            value = ask(address, parameters[row], points, Complex(load(real[row], start), load(imag[row], start)))
            store(real[row], start, value.real)
            store(imag[row], start, value.imag)
