"""SABR: the expansions against QuantLib and mpmath, the PDE against outside values, the surrogate against both."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

import closebell
from closebell import InputError
from pricing.batch import Batch, spot_moves
from pricing.kernels.sabr import Scaled
from pricing.methods.sabr import SMILES, domain

POST = {"spot": 1, "t": 0.6, "alpha": 0.825, "beta": 0.299, "nu": 0.41, "rho": -0.166}
STOCK = {"spot": 100, "t": 1, "r": 0.03, "q": 0.03, "alpha": 2, "beta": 0.5, "nu": 0.6, "rho": -0.4}
TEST_BED = {"spot": 1, "t": 2, "alpha": 0.35, "beta": 0.25, "nu": 1, "rho": 0.25}
DECADE = {"spot": 1, "t": 10, "alpha": 0.25, "nu": 0.3}
# An extrapolated forward PDE that agreed with QuantLib's extrapolated ADI solver or, at rho = 0, with the exact
# integral. POST is from "Almost exact SABR interpolation using neural networks and gradient boosted trees", and
# TEST_BED from Hagan, Kumar, Lesniewski and Woodward's "Arbitrage free SABR".
KNOWN = [
    (TEST_BED, "put", 0.5, 0.0456691539, 2e-5),
    (TEST_BED, "call", 2, 0.0597738778, 2e-5),
    (TEST_BED | {"rho": 0}, "call", 1, 0.2064248612, 5e-6),
    (POST, "call", 1, 0.2534764733, 2e-5),
    (DECADE | {"r": 0.02, "q": 0.02, "beta": 0.6, "rho": 0}, "put", 0.6, 0.1005491476, 5e-6),
    (DECADE | {"beta": 0.3, "rho": -0.8}, "put", 0.6, 0.1425279288, 2e-5),
    (STOCK, "call", 100, 7.8480859179, 2e-3),
]
EXPANSIONS = ("hagan", "le_floch_kennedy")


def price(method, right="call", **inputs):
    return closebell.price(model="sabr", method=method, right=right, **inputs)


def cev_call(forward, strike, t, sigma, beta):
    """Schroder's formula."""
    here, there = (level ** (2 - 2 * beta) / (sigma * (1 - beta)) ** 2 / t for level in (forward, strike))
    return forward * ncx2.sf(there, 2 + 1 / (1 - beta), here) - strike * ncx2.cdf(here, 1 / (1 - beta), there)


def published_hagan(k, alpha, beta, nu, rho):
    """On a forward of 1, for a year, as the other is too."""
    m, mean = -mp.log(k), k ** ((1 - beta) / 2)
    z = nu / alpha * mean * m
    x = mp.log((mp.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    later = ((1 - beta) * alpha / mean) ** 2 / 24 + rho * beta * nu * alpha / mean / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return alpha / mean / (1 + ((1 - beta) * m) ** 2 / 24 + ((1 - beta) * m) ** 4 / 1920) * z / x * (1 + later)


def published_le_floch_kennedy(k, alpha, beta, nu, rho):
    zeta = nu / alpha * (k ** (1 - beta) - 1) / (1 - beta)
    root = mp.sqrt(1 + 2 * rho * zeta + zeta**2)
    x = mp.log((root - rho - zeta) / (1 - rho)) / nu
    leading = -mp.log(k) / x
    spreading = mp.log(leading * mp.sqrt(k / (alpha**2 * root * k**beta))) / x**2
    return leading * (1 + rho * nu * alpha * (k**beta - 1) / (k - 1) / 4 - spreading)


@pytest.mark.parametrize(
    ("name", "oracle"), [("hagan", ql.sabrVolatility), ("le_floch_kennedy", ql.sabrFlochKennedyVolatility)]
)
def test_expansions_are_quantlibs(name, oracle):
    for forward, share, t, beta, nu, rho in itertools.product(
        (0.03, 4500.0), (0.4, 0.9, 1, 1.1, 2.5), (0.1, 5.0), (0.0, 0.6), (0.2, 1.1), (-0.7, 0.4)
    ):
        terms = {"t": t, "alpha": 0.3 * forward ** (1 - beta), "beta": beta, "nu": nu, "rho": rho}
        ours = SMILES[name].volatility(Batch.of(spot=forward, strike=share * forward, r=0, q=0, **terms))
        assert ours[0] == pytest.approx(oracle(share * forward, forward, *terms.values()), rel=1e-9), terms


@pytest.mark.parametrize(
    ("name", "oracle"), [("hagan", published_hagan), ("le_floch_kennedy", published_le_floch_kennedy)]
)
def test_expansions_keep_their_digits_in_every_limit(name, oracle):
    logs, betas = (-1.5, -0.2, -1e-4, -1e-13, 0, 1e-8, 2e-3, 0.2, 1.5), (0, 1e-9, 0.5, 1 - 1e-9, 1)
    cases = itertools.product(logs, [0.3], betas, (0, 1e-9, 1e-3, 0.9), (-1, -1 + 1e-12, -0.5, 0, 0.999, 1))
    cases = np.array([one for one in cases if abs(one[4]) < 1 or abs(one[0] * one[3]) < 0.2])  # within reach
    with mp.workdps(150):
        hair = mp.mpf(10) ** -25  # from each 0 / 0
        expected = [
            float(oracle(mp.exp(m + hair), alpha, beta - hair, nu + hair, rho * (1 - hair)))
            for m, alpha, beta, nu, rho in (map(mp.mpf, case) for case in cases.tolist())
        ]
    assert SMILES[name].deviation(Scaled(*cases.T.copy())) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("method", EXPANSIONS)
def test_a_strike_that_perfect_correlation_bars_is_worthless(method):
    inputs = {"spot": 1, "strike": 2, "t": 1, "alpha": 0.2, "beta": 0, "nu": 0.8, "rho": -1}
    assert not np.any(list(closebell.greeks(model="sabr", method=method, right="call", **inputs).values()))


@pytest.mark.parametrize("method", SMILES)
@pytest.mark.parametrize("still", [{"t": 0}, {"alpha": 0}])
def test_with_no_time_or_no_volatility_the_price_is_the_payoff(method, still):
    inputs = STOCK | {"r": 0, "q": 0, "strike": [90, 100, 110]} | still
    found = closebell.greeks(model="sabr", method=method, right="call", **inputs)
    for name, expected in {"price": [10, 0, 0], "delta": [1, 0.5, 0], "gamma": [0, 0, 0]}.items():
        assert found[name] == pytest.approx(expected, abs=1e-14), name


@pytest.mark.parametrize("method", EXPANSIONS)
def test_a_negative_volatility_is_reported(method):
    assert ql.sabrVolatility(1, 1, 20, 0.3, 0.9, 1.5, -0.95) < 0
    with pytest.raises(InputError, match=f"{method} gives a negative volatility.*auto"):
        price(method, spot=1, strike=1, t=20, alpha=0.3, beta=0.9, nu=1.5, rho=-0.95)


@pytest.mark.parametrize(
    ("name", "oracle"), [("hagan", ql.sabrVolatility), ("le_floch_kennedy", ql.sabrFlochKennedyVolatility)]
)
def test_just_the_rows_with_a_negative_butterfly_fail(name, oracle):
    def put(strike):
        return ql.blackFormula(ql.Option.Put, strike, 1, oracle(strike, 1, 2, 0.35, 0.25, 1, 0.25) * 2**0.5)

    strikes = np.geomspace(0.01, 3, 40).tolist()
    negative = [put(0.999 * strike) + put(1.001 * strike) < 2 * put(strike) for strike in strikes]
    fixed = TEST_BED | {"model": "sabr", "instrument": "european", "right": "put", "method": name, "r": 0, "q": 0}
    points = closebell.run({"kind": "scan", "fixed": fixed, "grid": {"strike": strikes}, "greeks": True})["points"]
    assert 0 < sum(negative) < len(strikes)
    assert points["price"].is_null().to_list() == negative
    assert points["error"].is_not_null().to_list() == negative
    assert points["error"].drop_nulls().str.contains(f"{name} gives a negative density.*auto").all()


@pytest.mark.parametrize("method", SMILES)
@pytest.mark.parametrize("right", ["call", "put"])
def test_greeks_are_the_slopes_of_prices(method, right):
    inputs = STOCK | {"q": 0.01, "strike": np.array([70, 100 * np.exp(0.02), 102.1, 140])}

    def at(**moves):
        return price(method, right, **inputs | {name: inputs[name] + move for name, move in moves.items()})

    point = 0.01 * (100 * np.exp(0.02)) ** 0.5
    expected = {
        "delta": (at(spot=0.01) - at(spot=-0.01)) / 0.02,
        "gamma": (at(spot=0.02) - 2 * at() + at(spot=-0.02)) / 0.02**2,
        "vega": (at(alpha=1e-3 * point) - at(alpha=-1e-3 * point)) / 2e-3,
        "theta": at(t=-1 / 365) - at(),
        "rho": (at(r=1e-5) - at(r=-1e-5)) / 2e-3,
    }
    found = closebell.greeks(model="sabr", method=method, right=right, **inputs)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-5), name


@pytest.mark.parametrize("name", SMILES)
def test_each_scenario_is_a_price_or_has_none(name):
    inputs = TEST_BED | {"t": 1, "strike": np.array([0.9, 1.1])}
    factors = np.array([[0.9, 1, 1.2], [1.1, 0.8, 100]])
    found = SMILES[name].revalue(Batch.of(sign=1, r=0, q=0, **inputs), spot_moves(factors, [0, 1]))
    expected = price(name, **inputs | {"spot": factors[:, :2].T}).T
    assert found[:, :2] == pytest.approx(expected, rel=1e-14)
    refused = SMILES[name].faults(Batch.of(sign=1, r=0, q=0, **inputs | {"spot": factors[:, 2]}))
    assert np.flatnonzero(np.isnan(found[:, 2])).tolist() == sorted(refused)
    assert refused or name != "surrogate"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "forward"])
@pytest.mark.parametrize(("inputs", "right", "strike", "expected", "tolerance"), KNOWN)
def test_the_pde_gives_known_values(method, inputs, right, strike, expected, tolerance):
    assert price(method, right, strike=strike, **inputs) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("method", ["auto", "forward"])
@pytest.mark.parametrize(("forward", "beta"), [(0.03, 0.0), (4500.0, 0.7)])
def test_with_no_volatility_of_volatility_the_pde_is_cev(method, forward, beta):
    alpha, strikes = 0.4 * forward ** (1 - beta), forward * np.array([0.5, 1, 1.6])
    expected = [cev_call(forward, strike, 2, alpha, beta) for strike in strikes]
    found = price(method, spot=forward, strike=strikes, t=2, alpha=alpha, beta=beta, nu=0, rho=-0.5)
    assert found == pytest.approx(expected, abs=5e-6 * forward)


@pytest.mark.parametrize("inputs", [TEST_BED, POST | {"beta": 1, "rho": -0.7}])
def test_the_pde_has_no_arbitrage(inputs):
    strikes = np.linspace(0.02, 3, 60)
    calls, puts = price("forward", [["call"], ["put"]], strike=strikes, **inputs)
    assert calls - puts == pytest.approx(1 - strikes, abs=5e-6)
    assert np.all((np.maximum(1 - strikes, 0) < calls) & (calls < 1))
    assert np.diff(calls).max() < 0 < np.diff(calls, 2).min()


@pytest.mark.parametrize(("inputs", "expected", "vega"), [(POST, 0.2534764733, 0.293), (STOCK, 7.8480859179, 38.5)])
def test_the_surrogate_gives_known_values(inputs, expected, vega):
    assert price("surrogate", strike=inputs["spot"], **inputs) == pytest.approx(expected, abs=2.5e-4 * vega)


def test_the_surrogates_mean_error_on_fresh_points():
    lows, highs = (0, 0, 0, -0.9, 1 / 12), (1, 1, 1, 0.9, 1)
    alpha, beta, nu, rho, t = np.random.default_rng(5).uniform(lows, highs, (24, 5)).T[:, :, None]
    strike = np.exp(alpha * t**0.5 * np.linspace(-1.5, 1.5, 7) - alpha**2 * t / 2)
    contract = {"right": np.where(strike > 1, "call", "put"), "spot": 1, "strike": strike, "t": t}
    prices = (
        price(method, alpha=alpha, beta=beta, nu=nu, rho=rho, accuracy="fast", **contract)
        for method in ("surrogate", "forward")
    )
    ours, exact = (closebell.implied_vol(price=one, **contract) for one in prices)
    assert np.abs(ours - exact).mean() < 2.5e-4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"alpha": 12}, r"alpha F\^\(beta - 1\) sqrt\(t\) up to 1, not 1.2"),
        ({"t": 4}, r"nu sqrt\(t\) up to 1, not 1.2"),
        ({"strike": 55}, "1% to the 99% quantile"),
        ({"strike": 170}, "1% to the 99% quantile"),
    ],
)
def test_the_surrogate_refuses_what_it_has_not_learnt(change, cause):
    with pytest.raises(InputError, match=f"surrogate covers .*{cause}.*auto"):
        price("surrogate", **STOCK | {"strike": 100} | change)


def test_the_domain_has_its_corners():
    corners = np.array(list(itertools.product((-1.0, 1.0), (-0.99, 1.0), *[(-1.0, 1.0)] * 3))).T
    assert domain.outside(points := domain.points_at(corners)) == {}
    assert domain.inputs_of(points) == pytest.approx(corners)
