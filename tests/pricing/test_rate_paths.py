"""Simulations of rates reprice their bonds, and agree with the formulas."""

import tracemalloc

import numpy as np
import pytest

import closebell
from pricing.rates.catalogue import RATE_MODELS
from tests.rate_models import INPUTS, SWAPTION

# Sobol points make the errors small enough to show a wrong drift.
SIMULATED = {"method": "monte_carlo", "accuracy": "fast", "sampling": "sobol", "paths": 8192, "stderr": True}


def compared(name, contract):
    inputs = INPUTS[name] | contract
    expected = closebell.price(model=name, method=RATE_MODELS[name].method, **inputs)
    more = {"paths": 2**15} if name == "affine_double_gamma" else {}  # whose gamma draws stay pseudo-random
    return expected, *closebell.price(model=name, **SIMULATED | more, **inputs)


@pytest.mark.slow
@pytest.mark.parametrize("name", RATE_MODELS)
def test_paths_reprice_a_bond(name):
    expected, found, error = compared(name, {"instrument": "zero_bond", "t": 6.1, "steps": 30})
    assert abs(found - expected) <= 4 * error + 1e-14
    assert error < 3e-4


@pytest.mark.parametrize("name", RATE_MODELS)
def test_paths_agree_with_the_formula_for_a_swaption(name):
    expected, found, error = compared(name, SWAPTION | {"t": 1.6, "start": 1.7, "tenor": 3, "strike": 0.035})
    allowed = 0 if RATE_MODELS[name].exact_for is None else 0.01 * expected
    assert abs(found - expected) < 4 * error + allowed
    assert 0 < error < 0.015 * expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hull_white", "hjm_normal", "lmm", "black"])
@pytest.mark.parametrize(
    "contract",
    [
        {"instrument": "floor", "t": 2.1, "strike": 0.03, "fixing": 0.01},
        {"instrument": "swap", "right": "payer", "t": 2.1, "strike": 0.03, "fixing": 0.01, "float_frequency": 4},
        {"instrument": "bond_option", "right": "call", "t": 1.2, "maturity": 3, "strike": 0.95},
    ],
    ids=lambda contract: contract["instrument"],
)
def test_paths_price_the_other_instruments(name, contract):
    contract = contract | ({"shift": None} if (name, contract["instrument"]) == ("black", "bond_option") else {})
    expected, found, error = compared(name, contract)
    assert abs(found - expected) < 4 * error + 1e-3 * abs(expected)


@pytest.mark.parametrize("reduction", ["none", "antithetic"])
def test_the_standard_error_is_the_spread_over_seeds(reduction):
    inputs = SWAPTION | INPUTS["vasicek"] | {"reduction": reduction, "paths": 4096, "seed": np.arange(100)}
    prices, errors = closebell.price(model="vasicek", method="monte_carlo", stderr=True, **inputs)
    assert prices.std() == pytest.approx(errors.mean(), rel=0.2)


def test_a_target_is_for_the_whole_notional():
    inputs = SWAPTION | INPUTS["vasicek"] | {"notional": 100, "target_error": 0.005, "method": "monte_carlo"}
    assert 0.0045 < closebell.price(model="vasicek", stderr=True, **inputs)[1] <= 0.005
    with pytest.warns(UserWarning, match="do not reach target_error"):
        closebell.price(model="vasicek", paths=10_000, **inputs)


def test_simulated_greeks_use_the_prices_own_paths():
    inputs = {"model": "cir", **SWAPTION, **INPUTS["cir"]}
    exact, found = closebell.greeks(**inputs), closebell.greeks(**inputs, method="monte_carlo", accuracy="fast")
    assert np.array([*found.values()]) == pytest.approx(np.array([*exact.values()]), rel=0.08)


def test_memory_does_not_grow_with_the_paths():
    inputs = {"model": "vasicek", "method": "monte_carlo", **SWAPTION, **INPUTS["vasicek"]}
    closebell.price(paths=64, **inputs)
    tracemalloc.start()
    closebell.price(paths=2**19, **inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
