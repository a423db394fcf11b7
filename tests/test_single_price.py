"""closebell.price for plain numbers, which must be the price for arrays in every respect."""

import math
import warnings

import numpy as np
import pytest

import closebell
from closebell.calculator.single import single_price
from pricing.methods.american.schemes import LADDERS

PUT = {"right": "put", "spot": 100.0, "strike": 105.0, "t": 1.0, "r": 0.05, "q": 0.01, "sigma": 0.25}


def drawn(rng, count):
    """Options on every rung of the ladders, with a share of each input at an edge."""

    def mixed(usual, *edges):
        return np.where(rng.random(count) < 0.15, rng.choice(edges, count), usual)

    return {
        "right": rng.choice(["call", "put", "c", "p"], count),
        "spot": mixed(100 * np.exp(rng.normal(0, 0.3, count)), 1e-12, 100, 1e15),
        "strike": mixed(100.0, 1e-12, 1e15),
        "t": mixed(np.exp(rng.uniform(-6, 3, count)), 0, 1e-14, 1),
        "r": mixed(rng.uniform(-0.02, 0.25, count), 0, 0.03, 1e-15),
        "q": mixed(rng.uniform(-0.1, 0.15, count), 0, 0.03),
        "sigma": mixed(np.exp(rng.uniform(-4, 0.69, count)), 0, 1e-10, 2),
    }


@pytest.mark.parametrize("accuracy", LADDERS)
@pytest.mark.parametrize("instrument", ["european", "american"])
def test_one_option_has_the_bits_that_it_has_in_an_array(instrument, accuracy):
    columns = drawn(np.random.default_rng(1), 1500)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    alone = np.array([single_price(instrument, *row, accuracy) for row in rows])
    short = ~np.isnan(alone)
    assert short.mean() > 0.7
    together = closebell.price(instrument=instrument, accuracy=accuracy, **{k: v[short] for k, v in columns.items()})
    np.testing.assert_array_equal(alone[short].view(np.int64), together.view(np.int64))


def outcome(inputs):
    """All that a caller can see."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = closebell.price(**inputs)
            parts = found if isinstance(found, tuple) else [found]
            seen = type(found), [(type(one), one.shape, one.dtype, one.flags.writeable, one.tobytes()) for one in parts]
        except Exception as error:
            seen = type(error), str(error)
    return seen, [str(one.message) for one in caught]


NUMBERS = [None, 0, -0.0, 1, -1, True, 0.26, 3.0, 201, 10**16, 10**400, math.nan, math.inf, "0.2", 1j]
NUMBERS += [np.float64(0.2), np.float32(0.2), np.int64(1), np.array(0.2), [0.2]]
CHANGES = [{name: value} for name in list(PUT)[1:] for value in NUMBERS]
CHANGES += [{"right": right} for right in (None, "C", "straddle", 1, ["put"], np.array(["put", "call"]))]
CHANGES += [{"accuracy": "rough"}, {"accuracy": ["fast"]}, {"method": "none"}, {"model": "none"}, {"stderr": True}]
CHANGES += [{"instrument": "digital"}, {"instrument": ["european"]}, {"sigma": None, "vol": 0.2}, {"rates": None}]


@pytest.mark.parametrize("instrument", ["european", "american"])
def test_results_warnings_and_errors_are_those_of_arrays(instrument, monkeypatch):
    calls = [PUT | {"instrument": instrument} | change for change in CHANGES]
    found = list(map(outcome, calls))
    monkeypatch.setattr("closebell.calculator.single_price", lambda *_: math.nan)
    for call, one in zip(calls, found, strict=True):
        assert one == outcome(call), call
