"""Stencils, solvers and schemes, each against its textbook result or its order."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_banded, toeplitz

import closebell
from pricing.kernels.grids import banded
from pricing.methods.grids import stencils
from pricing.methods.grids.toeplitz import inverse

PUT = {"right": "put", "spot": 100.0, "strike": 103.0, "t": 1.0, "r": 0.05, "q": 0.01}
HESTON = {"model": "heston", "v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.2, "rho": -0.75}


def order(prices):
    """From three grids, each twice as fine as the last."""
    coarse, fine = np.diff(prices)
    return math.log2(coarse / fine)


@pytest.mark.parametrize(
    ("offsets", "derivative", "expected"),
    [
        ([-1, 0, 1], 2, [1, -2, 1]),
        ([-2, -1, 0, 1, 2], 1, np.array([1, -8, 0, 8, -1]) / 12),
        ([-2, -1, 0], 1, [0.5, -2, 1.5]),
        ([-4, -3, -2, -1, 0], 3, [1.5, -7, 12, -9, 2.5]),
    ],
)
def test_weights_are_the_textbook_ones(offsets, derivative, expected):
    assert stencils.weights(np.array([offsets], float), derivative)[0] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("count", [2, 5, 9])
def test_weights_on_uneven_nodes_are_exact_for_polynomials(count):
    rng = np.random.default_rng(count)
    offsets, polynomial = np.cumsum(rng.uniform(0.2, 1, count)) - 1, np.polynomial.Polynomial(rng.normal(size=count))
    for derivative in range(count):
        found = stencils.weights(offsets[None], derivative)[0] @ polynomial(offsets)
        assert found == pytest.approx(polynomial.deriv(derivative)(0), rel=1e-7)


@pytest.mark.parametrize(("half", "derivative"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_differences_keep_their_order_on_a_sinh_grid(half, derivative):
    def at_the_middle(cells):
        nodes = stencils.sinh_nodes(*np.array([[-1.0], [2], [0], [0.3]]), cells + 1)[0]
        bands, middle = stencils.differences(nodes, derivative, half), cells // 2
        return bands[:, middle] @ np.exp(2 * nodes[middle - half : middle + half + 1])

    assert order([at_the_middle(cells) for cells in (32, 64, 128)]) == pytest.approx(2 * half, abs=0.05)


@pytest.mark.parametrize("half", [1, 2])
@pytest.mark.parametrize("columns", [1, 16, 37])
def test_banded_solves_match_lapack(half, columns):
    rng, size = np.random.default_rng(half), 23
    bands, weights, values = (
        rng.normal(size=(2 * half + 1, size, columns)),
        rng.uniform(0, 0.1, columns),
        rng.normal(size=(size, columns)),
    )
    neighbours = np.arange(size) + np.arange(-half, half + 1)[:, None]
    bands[(neighbours < 0) | (neighbours >= size)] = 0
    banded.solve(bands, weights, np.empty_like(bands), solved := values.copy())
    for column in range(columns):
        packed = -weights[column] * stencils.transposed(bands[:, :, column])
        packed[half] += 1
        assert solved[:, column] == pytest.approx(solve_banded((half, half), packed, values[:, column]), abs=1e-12)


def test_the_toeplitz_inverse_matches_a_dense_solve():
    column, row, values = np.random.default_rng(1).normal(size=(3, 50))
    column[0] = row[0] = 40
    assert inverse(column, row)(values) == pytest.approx(np.linalg.solve(toeplitz(column, row), values), abs=1e-13)


def test_interpolation_is_exact_for_cubics_and_straight_beyond():
    nodes, cubic = (
        np.cumsum(np.random.default_rng(2).uniform(0.1, 1, (1, 12)), axis=1),
        np.polynomial.Polynomial([1, -2, 3, 0.5]),
    )
    points = np.random.default_rng(3).uniform(nodes.min(), nodes.max(), (1, 30))
    for n in range(3):
        assert stencils.interpolate(nodes, cubic(nodes), points, n) == pytest.approx(cubic.deriv(n)(points))
    assert stencils.interpolate(nodes, 2 * nodes + 1, np.array([[-5.0, 50]]))[0] == pytest.approx([-9, 101])


def test_averaged_payoffs_integrate_alike_wherever_the_kink_lies():
    x, kinks = np.linspace(-6, 6, 121), np.linspace(0, 0.1, 7)[:, None]
    smooth = np.exp(-((x - kinks) ** 2) / 2) * 0.1
    averaged, plain = (
        (smooth * payoff).sum(axis=1) for payoff in (stencils.positive_part(x - kinks), np.maximum(x - kinks, 0))
    )
    assert np.ptp(averaged) < 1e-5 < 1e-3 < np.ptp(plain)
    assert (smooth * stencils.positive_share(x - kinks)).sum(axis=1) == pytest.approx(math.sqrt(math.pi / 2), abs=1e-5)


@pytest.mark.parametrize(
    ("method", "nodes", "steps", "expected"),
    [("explicit", 41, 200, 1), ("implicit", 201, 40, 1), ("crank_nicolson", 201, 40, 2), ("pde", 201, 40, 2)],
)
def test_each_scheme_has_its_order_in_time(method, nodes, steps, expected):
    prices = closebell.price(**PUT, sigma=0.2, method=method, nodes=nodes, steps=steps * np.array([1, 2, 4]))
    assert order(prices) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "terms", [{}, {"instrument": "barrier", "barrier_type": "double_out", "lower_barrier": 70, "upper_barrier": 115}]
)
def test_space_is_second_order_with_either_boundary_and_extrapolation_gains_digits(terms):
    prices = closebell.price(**PUT, **terms, sigma=0.2, method="pde", nodes=[201, 401, 801], steps=[80, 160, 320])
    exact = closebell.price(**PUT, **terms, sigma=0.2)
    assert order(prices) == pytest.approx(2, abs=0.1)
    assert abs(stencils.extrapolated(*prices[1:], 2) - exact) < abs(prices[2] - exact) / 20


def test_an_unstable_explicit_step_is_refused():
    fixed = PUT | {"model": "black_scholes", "instrument": "european", "sigma": 0.2, "method": "explicit", "nodes": 101}
    unstable, stable = closebell.run({"kind": "scan", "fixed": fixed, "grid": {"steps": [100, 1000]}})[
        "points"
    ].to_dicts()
    assert unstable["price"] is None
    assert "unstable" in unstable["error"]
    assert stable["price"] == pytest.approx(closebell.price(**PUT, sigma=0.2), abs=3e-3)


@pytest.mark.parametrize(
    ("method", "steps", "expected"),
    [("implicit", 20, 1), ("douglas", 160, 1), ("craig_sneyd", 20, 2), ("hundsdorfer_verwer", 80, 2)],
)
def test_each_two_factor_scheme_has_its_order_in_time(method, steps, expected):
    prices = closebell.price(
        **PUT, **HESTON, method=method, nodes=61, factor_nodes=24, steps=steps * np.array([1, 2, 4])
    )
    assert order(prices) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(("method", "least"), [("hundsdorfer_verwer", 1.9), ("five_point", 3.3)])
def test_five_points_raise_the_order_in_space(method, least):
    contract = PUT | HESTON | {"strike": np.array([[80.0], [100], [120]])}
    prices = closebell.price(**contract, method=method, nodes=[41, 81], factor_nodes=[16, 32], steps=200)
    coarse, fine = np.abs(prices - closebell.price(**contract)).mean(axis=0)
    assert math.log2(coarse / fine) > least


@pytest.mark.parametrize(("c", "y"), [(1, 0.2), (1, 1.0), (0.2, 1.4)])
def test_the_pide_is_second_order_with_any_activity_of_jumps(c, y):
    model = {"model": "cgmy", "c": c, "g": 5, "m": 8, "y": y}
    prices = closebell.price(**PUT, **model, method="pide", nodes=[401, 801, 1601], steps=[20, 40, 80])
    assert order(prices) == pytest.approx(2, abs=0.15)


def test_the_lattice_of_fifty_by_ten_by_twenty():
    """The mean error over eight strikes, for which 1e-3 has been claimed."""
    contract = HESTON | {
        "right": "call",
        "spot": 100,
        "strike": [50, 75, 90, 100, 110, 125, 150, 200],
        "t": 1,
        "r": 0.05,
    }
    found = closebell.price(**contract, method="five_point", nodes=50, factor_nodes=10, steps=20)
    assert np.abs(found - closebell.price(**contract)).mean() < 1e-3
