"""The elementary functions of the kernels against mpmath."""

import mpmath
import numpy as np
import pytest

from pricing.kernels import elementary
from pricing.kernels.jit import Vector, inline, kernel
from pricing.kernels.lanes import WIDTH, load, store
from tests.arrays import assert_allclose, assert_array_equal

EPSILON = np.finfo(float).eps
RNG = np.random.default_rng(0)
TINY = np.concatenate([sign * 10 ** RNG.uniform(-300, 0, 200) for sign in (-1, 1)])
EXPONENTS = np.concatenate([RNG.uniform(-700, 700, 500), RNG.uniform(-2, 2, 500), TINY, [0]])
POSITIVES = np.concatenate([10 ** RNG.uniform(-300, 300, 500), RNG.uniform(0.5, 2, 500), 1 + TINY / 2, [1]])
QUANTILES = np.concatenate([RNG.uniform(-25, 25, 500), RNG.uniform(-3, 3, 500), TINY, [0]])


def apply(function, arguments):
    def each(values: Vector) -> None:
        for start in range(0, len(values), WIDTH):
            store(values, start, function(load(values, start)))

    values = np.array(arguments, dtype=float)
    kernel(each).compile()(values)
    return values


def exact(function, arguments):
    with mpmath.workdps(40):
        return np.array([float(function(mpmath.mpf(x))) for x in arguments])


def mills_ratio(x):
    return mpmath.ncdf(-abs(x)) / mpmath.npdf(x)


@inline
def rough_mills_ratio(x):
    return elementary.rough_mills_ratios(x, 3.0 * x)[0]


@inline
def second_rough_mills_ratio(x):
    return elementary.rough_mills_ratios(3.0 * x, x)[1]


@pytest.mark.parametrize(
    ("function", "reference", "arguments", "tolerance"),
    [
        (elementary.exp, mpmath.exp, EXPONENTS, 2 * EPSILON),
        (elementary.expm1, mpmath.expm1, EXPONENTS, 3 * EPSILON),
        (elementary.log, mpmath.log, POSITIVES, 2 * EPSILON),
        (elementary.mills_ratio, mills_ratio, [*QUANTILES, 1e3, 1e9], 6 * EPSILON),
        (elementary.rough_exp, mpmath.exp, EXPONENTS[EXPONENTS > -340], 1e-10),
        (elementary.rough_density, mpmath.npdf, QUANTILES, 1e-10),
        (rough_mills_ratio, mills_ratio, QUANTILES, 2e-9),
        (second_rough_mills_ratio, mills_ratio, QUANTILES, 2e-9),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_relative_error(function, reference, arguments, tolerance):
    assert_allclose(apply(function, arguments), exact(reference, arguments), rtol=tolerance)


@pytest.mark.parametrize(
    ("function", "reference"), [(elementary.normal_density, mpmath.npdf), (elementary.normal_cdf, mpmath.ncdf)]
)
def test_the_normal_tail_loses_only_what_squaring_its_argument_does(function, reference):
    errors = np.abs(apply(function, QUANTILES) / exact(reference, QUANTILES) - 1)
    assert np.all(errors < (6 + QUANTILES**2 / 2) * EPSILON)


def test_huge_arguments_reach_the_limits():
    assert_array_equal(apply(elementary.exp, [-1e300, -750]), [0, 0])
    assert_array_equal(apply(elementary.normal_cdf, [-1e150, -40, 40, 1e150]), [0, 0, 1, 1])
