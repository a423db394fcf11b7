"""Complex numbers across lanes. Their squared moduli must neither overflow nor underflow."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from pricing.kernels.elementary import exp, expm1, log, log1p
from pricing.kernels.jit import inline
from pricing.kernels.lanes import Lanes, Mask, splat, sqrt, where
from pricing.kernels.trigonometry import atan2, cos_sin


class Complex(NamedTuple):
    """The four operations take two complex numbers; `scaled` and `plus` mix in real ones."""

    real: Lanes
    imag: Lanes

    def __add__(self, other: Complex) -> Complex:  # type: ignore[override]
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex) -> Complex:  # type: ignore[override]
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: Complex) -> Complex:
        scale = 1.0 / norm(other)
        return self * Complex(scale * other.real, -scale * other.imag)


def _teach_numba(name: str) -> None:
    def choose(self: Any, other: Any) -> Callable[..., Complex] | None:
        both = all(getattr(kind, "instance_class", None) is Complex for kind in (self, other))
        return method if both else None

    method = getattr(Complex, f"__{name}__")
    options = {"forceinline": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    overload(getattr(operator, name), jit_options=options, strict=False)(choose)


for _name in ("add", "sub", "mul", "truediv"):
    _teach_numba(_name)


@inline
def scaled(z: Complex, factor: Lanes | float) -> Complex:
    return Complex(z.real * factor, z.imag * factor)


@inline
def plus(z: Complex, term: Lanes | float) -> Complex:
    return Complex(z.real + term, z.imag)


@inline
def norm(z: Complex) -> Lanes:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


@inline
def complex_where(condition: Mask, yes: Complex, no: Complex) -> Complex:
    return Complex(where(condition, yes.real, no.real), where(condition, yes.imag, no.imag))


@inline
def complex_sqrt(z: Complex) -> Complex:
    """The root whose real part is not negative, of a number other than zero."""
    larger = sqrt(0.5 * (sqrt(norm(z)) + abs(z.real)))
    smaller = 0.5 * abs(z.imag) / larger
    imag = where(z.real < 0.0, larger, smaller)
    return Complex(where(z.real < 0.0, smaller, larger), where(z.imag < 0.0, -imag, imag))


@inline
def complex_exp(z: Complex) -> Complex:
    """Zero below exp(-200), so that products of the result stay clear of subnormal numbers, which are slow."""
    modulus = where(z.real < -200.0, 0.0, exp(z.real))
    cos, sin = cos_sin(z.imag)
    return Complex(modulus * cos, modulus * sin)


@inline
def complex_log(z: Complex) -> Complex:
    """The principal value."""
    return Complex(0.5 * log(norm(z)), atan2(z.imag, z.real))


@inline
def complex_expm1(z: Complex) -> Complex:
    excess, (cos, sin) = expm1(z.real), cos_sin(0.5 * z.imag)
    return Complex(excess - 2.0 * sin * sin * (excess + 1.0), 2.0 * sin * cos * (excess + 1.0))


@inline
def log_of_share(z: Complex, whole: float) -> Complex:
    """log((whole + z) / whole), accurate both where z is small and where it nearly cancels the whole."""
    near, ratio, sum_ = norm(z) < 0.25 * whole * whole, scaled(z, 1.0 / whole), scaled(plus(z, whole), 1.0 / whole)
    twice = where(near, log1p(ratio.real * (2.0 + ratio.real) + ratio.imag * ratio.imag), log(norm(sum_)))
    return Complex(0.5 * twice, atan2(sum_.imag, sum_.real))


@inline
def complex_log1p(z: Complex) -> Complex:
    return log_of_share(z, 1.0)


@inline
def complex_polynomial(z: Complex, coefficients: tuple[float, ...]) -> Complex:
    """The constant term comes first."""
    total = Complex(splat(coefficients[-1]), splat(0.0))
    for power in range(len(coefficients) - 2, -1, -1):
        total = plus(total * z, coefficients[power])
    return total
