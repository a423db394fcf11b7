"""closebell.price, greeks and implied_vol."""

import numpy as np
import pytest

import closebell

# The worked example of Hull's Options, Futures, and Other Derivatives, whose call and put are 4.76 and 0.81.
HULL = {"spot": 42, "strike": 40, "t": 0.5, "r": 0.1}


def test_inputs_broadcast():
    prices = closebell.price(right=["call", "P"], instrument=[["european"], ["american"]], sigma=0.2, **HULL)
    assert prices[0] == pytest.approx([4.76, 0.81], abs=0.005)
    assert prices[1, 0] == prices[0, 0]
    assert prices[1, 1] > prices[0, 1]
    assert closebell.price(right="call", sigma=0.2, **HULL).shape == ()
    assert closebell.price(right="call", sigma=np.empty((0, 3)), **HULL).shape == (0, 3)


def test_inputs_of_any_layout_are_left_unchanged():
    sigma = np.full((4, 6), 0.2, dtype=np.float32)[::2, ::-3]
    sigma.flags.writeable = False
    assert closebell.price(right="call", sigma=sigma, **HULL) == pytest.approx(np.full((2, 2), 4.76), abs=0.005)


def test_greeks_have_the_shape_and_the_price():
    greeks = closebell.greeks(right="call", sigma=[[0.2, 0.3]], **HULL)
    assert {name: values.shape for name, values in greeks.items()} == dict.fromkeys(
        ("price", "delta", "gamma", "vega", "theta", "rho"), (1, 2)
    )
    assert (greeks["price"][0, 0], greeks["delta"][0, 0]) == pytest.approx((4.76, 0.7791), abs=0.001)


def test_a_price_with_no_volatility_is_nan_with_a_reason():
    prices = [4.7594, 1, 50, np.nan]
    sigma, reasons = closebell.implied_vol(price=prices, right="call", reasons=True, **HULL)
    assert sigma == pytest.approx([0.2, np.nan, np.nan, np.nan], abs=1e-5, nan_ok=True)
    assert all(word in reason for word, reason in zip(["", "below", "above", "missing"], reasons, strict=True))
    with pytest.warns(UserWarning, match="3 of 4 results are NaN; for number 1, the price is below"):
        closebell.implied_vol(price=prices, right="call", **HULL)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": [0.2, -0.1]}, r"at index \(1,\): sigma must be from 0"),
        ({"spot": np.nan}, "spot is missing or not a number"),
        ({"t": np.timedelta64(30, "D")}, "t must be a real number"),
        ({"sigma": [0.1, 0.2], "strike": [1, 2, 3]}, "do not broadcast"),
        ({"vol": 0.2}, "unknown parameter 'vol'"),
        ({"model": "heston"}, "the model needs v0, kappa, theta, rho"),
        ({"model": "hesten"}, "did you mean 'heston'"),
        ({"instrument": "bermuda"}, "unknown instrument"),
        ({"right": "cal"}, "did you mean 'call'"),
        ({"accuracy": "best"}, "unknown accuracy"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        closebell.price(**HULL | {"right": "call", "sigma": 0.2} | changes)


KLUGE = {"model": "kluge", "right": "call", "alpha": 4, "sigma": 1, "beta": 5, "eta": 5, **HULL}
VG = {"model": "vg", "sigma": 0.2, "nu": 0.5, "theta": -0.1}
CLOCK = {"kappa": 0.1, "eta": 1, "lambda_": 50}


def test_lambda_has_a_name_that_python_allows():
    assert closebell.price(lambda_=4, **KLUGE) == closebell.price(**KLUGE, **{"lambda": 4})
    with pytest.raises(ValueError, match="the model needs lambda_"):
        closebell.price(**KLUGE)
    with pytest.raises(ValueError, match="give only one"):
        closebell.price(lambda_=4, **KLUGE, **{"lambda": 3})


def test_mixed_instruments_read_only_their_own_terms():
    names, inputs = ["digital", "power", "european"], {"right": "call", **VG, **HULL}
    alone = [closebell.price(instrument=name, **inputs, **{"power": 1.1} if name == "power" else {}) for name in names]
    assert closebell.price(instrument=names, power=[np.nan, 1.1, 99], **inputs).tolist() == alone
    with pytest.raises(ValueError, match=r"at index \(1,\): power is missing"):
        closebell.price(instrument=names, power=np.nan, **inputs)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (VG | {"theta": [0, 2]}, r"at index \(1,\): the spot has no finite mean: nu .* must be below 1$"),
        (VG | {"model": "nig", "theta": 1}, "must be below 1/2"),
        (VG | CLOCK | {"model": "vgsa", "theta": 0.1}, "lambda not so large"),
        ({"model": "cgmy", "c": 1, "g": 5, "m": 1, "y": 0.5}, "m must be above 1"),
        ({"model": "cgmy", "c": 1, "g": 5, "m": 5, "y": 2}, "y must be from -10 to"),
        (KLUGE | {"eta": 1, "lambda_": 1}, "eta must be above 1"),
        (VG | {"instrument": "power"}, "the instrument needs power"),
        (VG | {"instrument": "powr", "power": 2}, "did you mean 'power'"),
        (VG | {"instrument": "power", "power": 15}, "the spot to the power 15 has no finite mean"),
        ({"model": "cev", "sigma": 1, "beta": 0.5, "instrument": "power", "power": -1}, "power -1 has no finite mean"),
        ({"model": "cev", "sigma": 0.02, "beta": 1.5, "instrument": "power", "power": 2}, "power 2 has no finite mean"),
    ],
)
def test_regions_without_a_price_are_refused(inputs, message):
    with pytest.raises(ValueError, match=message):
        closebell.price(**HULL | {"right": "call"} | inputs)


def test_a_percentage_is_questioned():
    with pytest.warns(UserWarning, match="sigma = 20 looks like a percentage: 20% is written 0.2"):
        closebell.price(right="call", sigma=20, **HULL)
