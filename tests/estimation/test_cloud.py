"""The filter's parts: random numbers, the sort and the resampling schemes."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from pricing.estimation.filters.particles import new_cloud
from pricing.kernels.elementary import normal_quantile
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.lanes import WIDTH, lane, load, philox, store
from pricing.kernels.particles import resampling
from pricing.kernels.particles.cloud import Cloud
from pricing.kernels.particles.resampling import resample
from pricing.kernels.random import Place, fill_mirrored_normal, fill_spread_normal
from pricing.kernels.sorting import sort
from tests.arrays import assert_allclose, assert_array_equal


@kernel
def words(key: int, first: int, second: int, third: int, fourth: int, out: Vector) -> None:
    a, b, c, d = philox(key, first, second, third, fourth)
    out[0], out[1], out[2], out[3] = lane(a, 0), lane(b, 0), lane(c, 0), lane(d, 0)


@kernel
def normals(place: Place, mirrored: Vector, spread: Vector, shares: Vector) -> None:
    fill_mirrored_normal(place, mirrored)
    fill_spread_normal(place, spread)
    for start in range(0, len(shares), WIDTH):
        store(shares, start, normal_quantile(load(shares, start)))


@kernel
def sorted_in_place(values: Vector) -> None:
    sort(values)


@kernel
def resampled(cloud: Cloud, scheme: int, total: float, place: Place) -> None:
    resample(cloud, scheme, total, place)


def offspring(weights, scheme, step):
    cloud = new_cloud(len(weights))
    cloud.state[:], cloud.weight[:] = np.arange(len(weights)), weights
    resampled(cloud, scheme, weights.sum(), Place(1, 0, step, 0))
    return cloud.state


def test_philox_gives_the_known_answers_of_random123():
    out = np.zeros(4)
    words(0, 0, 0, 0, 0, out)
    assert list(out) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    words(0x299F31D0A4093822, 0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, out)
    assert list(out) == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_each_particles_noise_is_normal_and_independent_from_day_to_day():
    mirrored, spread = np.zeros((2, 4000, 131))
    for step in range(4000):
        normals(Place(5, 0, step, 1), mirrored[step], spread[step], np.zeros(0))
    for days in (mirrored[:, 0], mirrored[:, 70], mirrored[:, 130], spread[:, 0], spread[:, 130]):
        assert stats.kstest(days, "norm").pvalue > 1e-3
        assert abs(np.corrcoef(days[1:], days[:-1])[0, 1]) < 4 / np.sqrt(len(days))


def test_the_normal_quantile():
    shares = np.concatenate((np.logspace(-16, -1, 200), np.linspace(0.1, 0.9999, 200)))
    found = shares.copy()
    normals(Place(0, 0, 0, 0), np.zeros(0), np.zeros(0), found)
    assert_allclose(found, ndtri(shares), atol=1e-8, rtol=0)


@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 33, 100, 512, 1001, 5000])
def test_the_sort(count):
    values = np.random.default_rng(count).normal(size=count).round(2)
    expected = np.sort(values)
    sorted_in_place(values)
    assert_array_equal(values, expected)


@pytest.mark.parametrize("scheme", [resampling.SYSTEMATIC, resampling.STRATIFIED, resampling.RESIDUAL])
def test_a_particle_has_its_due_of_descendants_on_average(scheme):
    weights = np.random.default_rng(0).exponential(size=21) ** 2
    weights[[0, 7, 20]] = 0
    counts = np.array([np.bincount(offspring(weights, scheme, step).astype(int), minlength=21) for step in range(4000)])
    due = 21 * weights / weights.sum()
    assert_allclose(counts.mean(axis=0), due, atol=0.05)
    assert not counts[:, [0, 7, 20]].any()
    assert scheme == resampling.STRATIFIED or (counts >= np.floor(due)).all()
    assert scheme != resampling.SYSTEMATIC or (counts <= np.ceil(due)).all()


def test_continuous_resampling_moves_little_when_the_weights_do():
    weights, change = np.random.default_rng(0).uniform(0.5, 1, (2, 200))
    for step in range(20):
        one, other = (offspring(weights + size * change, resampling.CONTINUOUS, step) for size in (0, 1e-3))
        assert 0 < abs(one - other).max() < 0.01
        assert one.mean() == pytest.approx(np.average(np.arange(200), weights=weights), abs=0.6)
