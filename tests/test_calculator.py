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
        ({"instrument": "bermudan"}, "unknown instrument"),
        ({"right": "cal"}, "did you mean 'call'"),
        ({"accuracy": "best"}, "unknown accuracy"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        closebell.price(**HULL | {"right": "call", "sigma": 0.2} | changes)


def test_a_percentage_is_questioned():
    with pytest.warns(UserWarning, match="sigma = 20 looks like a percentage: 20% is written 0.2"):
        closebell.price(right="call", sigma=20, **HULL)
