"""Samplers against their laws, schemes against their orders, and dependence against its history."""

import math

import numpy as np
import pytest
from scipy import stats

from pricing.kernels.paths import SquareRoot
from pricing.simulation.dependence import DEPENDENCES, cholesky, simulated
from pricing.simulation.samplers import Stream
from pricing.simulation.sources import SAMPLINGS, draws
from pricing.simulation.steps import Move, diffused, reverted, square_root

COUNT = 20_000


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("uniform", (), stats.uniform()),
        *((name, (), stats.norm()) for name in ("normal", "inverse_normal", "polar_normal", "rejected_normal")),
        *(("gamma", (shape,), stats.gamma(shape)) for shape in (0.03, 1, 7.5, 1e9)),
        ("beta", (0.4, 3), stats.beta(0.4, 3)),
        *(("inverse_gaussian", (2, shape), stats.invgauss(2 / shape, scale=shape)) for shape in (1e-3, 5)),
    ],
)
def test_a_sampler_has_its_law(name, arguments, law):
    assert stats.kstest(getattr(Stream(COUNT, seed=1), name)(*arguments), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0, 0.02, 4, 29, 500])
def test_poisson_counts_are_the_quantiles_of_their_uniforms(mean):
    assert (Stream(2000, seed=2).poisson(mean) == stats.poisson.ppf(Stream(2000, seed=2).uniform(), mean)).all()


def test_a_sample_depends_on_its_place_alone_and_on_no_other_draw():
    assert (Stream(5000, 3).gamma(0.5)[:100] == Stream(100, 3).gamma(0.5)).all()
    driving = next(draws("pseudo", 1, np.ones(1), COUNT, 3, 0, mirrored=False))[0]
    others = [Stream(COUNT, 3, 0, 1).gamma(2), Stream(COUNT, 3, 0, 1).normal(), Stream(COUNT, 3, 1, 1).normal()]
    assert np.abs(np.corrcoef([driving, *others]) - np.eye(4)).max() < 0.03


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_every_source_gives_independent_standard_normals(sampling):
    normals = np.array(list(draws(sampling, 2, np.array([0.1, 0.5, 0.02, 0.3, 1]), 2**13, 4, 0, mirrored=False)))
    assert np.cov(normals.reshape(10, -1)) == pytest.approx(np.eye(10), abs=0.06)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1), ("runge_kutta", 1)])
def test_each_scheme_has_its_strong_order(scheme, order):
    def error(steps):
        normals, x = np.random.default_rng(steps).normal(size=(steps, 4000)), np.ones(4000)
        for z in normals:
            x = diffused(scheme, x, lambda x: 0.1 * x, lambda x: 0.5 * x, 1 / steps, z)
        return np.abs(x - np.exp(0.1 - 0.125 + 0.5 * normals.sum(axis=0) / math.sqrt(steps))).mean()

    assert math.log(error(16) / error(256), 16) == pytest.approx(order, abs=0.05)


def test_the_exact_steps_have_their_laws():
    stream = Stream(COUNT, 5)
    x = reverted(np.ones(COUNT), 2, 0.3, 0.7, stream.normal())
    assert stats.kstest(x, stats.norm(math.exp(-1.4), 0.3 * math.sqrt(-math.expm1(-2.8) / 4)).cdf).pvalue > 1e-3
    process, scale = SquareRoot(kappa=1.5, theta=0.04, sigma=0.8, dt=0.5), 0.64 * -math.expm1(-0.75) / 6
    law = stats.ncx2(6 * 0.04 / 0.64, 0.09 * math.exp(-0.75) / scale, scale=scale)
    exact, matched = np.full((2, COUNT), 0.09)
    for scheme, variance in {"exact": exact, "auto": matched}.items():
        square_root(process, variance, stream.normal(), Move(0, 0.5, [], stream, scheme, np.exp))
    assert stats.kstest(exact, law.cdf).pvalue > 1e-3
    assert (matched.mean(), matched.std()) == pytest.approx((law.mean(), law.std()), rel=0.04)


def test_cholesky_takes_a_singular_matrix():
    correlations = np.array([[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]])
    factor = cholesky(correlations)
    assert factor @ factor.T == pytest.approx(correlations, abs=1e-8)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "negative eigenvalue -0.8"),
        ([[1, 0.5], [0.4, 1]], "row 1, column 2 that differs"),
        ([[1, 50], [50, 1]], "not from -1 to 1"),
        ([[1, 0], [0, 0.9]], "row 2, column 2 that is not 1"),
    ],
)
def test_what_is_no_correlation_matrix_is_told_why(entries, cause):
    with pytest.raises(ValueError, match=cause):
        cholesky(np.array(entries, float))


@pytest.mark.parametrize("dependence", DEPENDENCES)
def test_a_dependence_model_keeps_the_covariance_and_the_fat_tails(dependence):
    rng = np.random.default_rng(6)
    history = np.array([[1, 0, 0], [0.8, 0.5, 0], [-2, 0, 3], [1, 0, 0], [0, 0, 0]]) @ rng.laplace(size=(3, 2000)) / 100
    drawn = simulated(history, dependence, 40_000, days=1, seed=0)
    assert drawn.std(axis=1) == pytest.approx(history.std(axis=1), rel=0.03)
    assert np.corrcoef(drawn[:4]) == pytest.approx(np.corrcoef(history[:4]), abs=0.03)
    assert (stats.kurtosis(drawn[:4], axis=1) > 1).all()
    assert simulated(history, dependence, 5000, days=4, seed=0)[0].std() == pytest.approx(
        2 * history[0].std(), rel=0.05
    )


@pytest.mark.parametrize("dependence", DEPENDENCES)
def test_a_perfect_hedge_has_no_simulated_risk(dependence):
    moves = np.random.default_rng(3).standard_t(4, 500)
    one, other = simulated(np.array([moves, moves]), dependence, 2000, 1, 0)
    assert one == pytest.approx(other, abs=1e-9)
