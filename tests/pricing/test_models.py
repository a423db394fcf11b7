"""Every model against outside values and the oracle, and the relations between models."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import closebell
from pricing.batch import Batch
from pricing.catalogue import MODELS, find_method
from pricing.checks import unbounded
from pricing.models.cgmy import variance_rate
from pricing.models.laws import raw_moments
from tests.pricing.heston_cases import PARAMETERS, rows
from tests.pricing.model_cases import EXACT, HOUR, INSTRUMENTS, corners, desk, scale
from tests.pricing.model_oracle import exact, landmarks, oracle
from tests.pricing.test_heston import assert_near

# From the project's reference values. The last column names the independent methods that agreed on each.
REFERENCE = list(csv.DictReader(Path(__file__).with_name("model_values.csv").read_text().splitlines()))


def price(name, batch, instrument="european"):
    return find_method(MODELS[name], instrument).price(batch, "standard")


def contracts(**columns):
    return Batch.of(**{"sign": 1, "spot": 100, "strike": 100, "t": 1, "r": 0, "q": 0} | columns)


def assert_exact(name, instrument, batch, expected=None):
    expected = oracle(name, instrument, batch) if expected is None else expected
    assert_near(batch, price(name, batch, instrument), expected, 1e-10 * scale(instrument, batch, expected))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['model']}-{row['instrument']}")
@pytest.mark.filterwarnings("ignore:.*looks like a percentage")
def test_the_product_and_the_oracle_meet_reference_values(row):
    words = {key: row[key] for key in ("model", "instrument", "right")}
    inputs = {key: float(value) for key, value in row.items() if value and key not in (*words, "source")}
    expected = pytest.approx(inputs.pop("expected"), rel=0, abs=inputs.pop("tolerance"))
    assert closebell.price(**words, **inputs) == expected
    assert exact(row["model"], row["instrument"], inputs | {"sign": 1 if row["right"] == "call" else -1}) == expected


@pytest.mark.slow
@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", EXACT)
def test_corners_agree_with_the_oracle(name, instrument):
    batch = corners(name, instrument, seed=1, count=8 if name in ("bates", "cev") else 30)
    expected = oracle(name, instrument, batch)
    known = np.isfinite(expected)
    assert known.mean() > 0.6
    assert_exact(name, instrument, batch.take(known), expected[known])


def test_bates_agrees_with_quantlib():
    batch, today, expected = desk("bates", "european", seed=2, count=25), ql.Settings.instance().evaluationDate, []
    batch = batch.replace(sigma=np.minimum(batch["sigma"], 0.6))  # where QuantLib's adaptive rule converges
    for row in rows(batch):
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, row[key], ql.Actual365Fixed())) for key in "rq")
        parameters = (row[key] for key in (*PARAMETERS, "jump_rate", "jump_mean", "jump_vol"))
        model = ql.BatesModel(ql.BatesProcess(*curves, ql.makeQuoteHandle(row["spot"]), *parameters))
        payoff = ql.PlainVanillaPayoff(int(row["sign"]), row["strike"])
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * row["t"])))
        option.setPricingEngine(ql.BatesEngine(model, 1e-12, 10**6))
        expected.append(option.NPV())
    assert_exact("bates", "european", batch, np.array(expected))


@pytest.mark.parametrize("name", ["vg", "nig"])
def test_a_random_clock_mixes_black_prices(name):
    t, sigma, nu, theta, strike = 0.7, 0.2, 0.3, -0.25, 93
    clock = stats.gamma(t / nu, scale=nu) if name == "vg" else stats.invgauss(nu / t, scale=t * t / nu)
    growth = theta + sigma**2 / 2
    mean = integrate.quad(lambda g: np.exp(growth * g) * clock.pdf(g), 0, 40, epsabs=1e-13, epsrel=1e-13)[0]

    def given(g):
        spot = 100 * np.exp(growth * g) / mean
        return closebell.price(right="call", spot=spot, strike=strike, t=g, sigma=sigma) * clock.pdf(g)

    expected = integrate.quad(given, 0, 40, epsabs=1e-11, epsrel=1e-12, limit=200)[0]
    assert_exact(name, "european", contracts(strike=strike, t=t, sigma=sigma, nu=nu, theta=theta), np.array([expected]))


@pytest.mark.parametrize("name", ["vgsa", "nigsa", "cgmysa"])
def test_the_clock_solves_its_riccati_equation(name):
    s, model, levy = 0.5 + 1j * np.linspace(0, 6, 13) ** 2, MODELS[name], MODELS[name[:-2]]
    for row in rows(desk(name, "european", seed=3, count=4)):
        psi, got = (
            raw_moments(one.log_moments.address, np.array([[t, *(row[key] for key in one.names)]]), s[None])[0]
            for one, t in ((levy, 1), (model, row["t"]))
        )

        def slopes(_, state, psi=psi, row=row):
            b = state[: len(s)]
            return np.r_[psi - row["kappa"] * b + (row["lambda"] * b) ** 2 / 2, row["kappa"] * row["eta"] * b]

        end = integrate.solve_ivp(slopes, (0, row["t"]), np.r_[0 * s, 0 * s], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        first = row["c"] if "c" in row else 1 / row["nu"]
        assert got == pytest.approx(first * end[: len(s)] + end[len(s) :], rel=1e-9, abs=1e-11)


def _as_cgmy(batch):
    sigma, nu, theta = batch["sigma"], batch["nu"], batch["theta"]
    root = np.sqrt(theta**2 + 2 * sigma**2 / nu)
    return batch.replace(c=1 / nu, g=(root + theta) / sigma**2, m=(root - theta) / sigma**2, y=0 * nu)


def _with(**values):
    return lambda batch: batch.replace(**{key: np.full(len(batch), float(value)) for key, value in values.items()})


def _on_a_steady_clock(batch):
    """The rate 1 / nu then multiplies the time."""
    slower = batch.replace(t=batch["t"] * batch["nu"], r=batch["r"] / batch["nu"], q=batch["q"] / batch["nu"])
    return _with(kappa=2, **{"lambda": 0})(slower).replace(eta=1 / batch["nu"])


def _with_steady_variance(batch):
    return _with(kappa=1, sigma=0, rho=0.3)(batch).replace(v0=batch["sigma"] ** 2, theta=batch["sigma"] ** 2)


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize(
    ("special", "general", "embed"),
    [
        ("vg", "cgmy", _as_cgmy),
        ("vgsa", "cgmysa", _as_cgmy),
        ("vg", "vgsa", _on_a_steady_clock),
        ("nig", "nigsa", _on_a_steady_clock),
        ("merton", "bates", _with_steady_variance),
        ("heston", "bates", _with(jump_rate=0, jump_mean=5, jump_vol=5)),
        ("black_scholes", "vg", _with(nu=0, theta=-0.3)),
        ("black_scholes", "nig", _with(nu=0, theta=-0.3)),
        ("black_scholes", "kluge", _with(alpha=0, beta=3, eta=1.5, **{"lambda": 0})),
        ("black_scholes", "cev", _with(beta=1)),
    ],
)
def test_a_model_contains_its_special_cases(special, general, embed, instrument):
    batch = desk(special, instrument, seed=4, count=50)
    assert_exact(general, instrument, embed(batch), price(special, batch, instrument))


@pytest.mark.parametrize("instrument", INSTRUMENTS)
@pytest.mark.parametrize("name", ["merton", "bates"])
def test_jumps_of_one_size_without_diffusion(name, instrument):
    columns = {"sigma": 0, "jump_mean": -0.08, "jump_vol": [[0], [1e-6]], "jump_rate": [0.05, 3, 200], "strike": 97}
    batch = contracts(
        sign=-1, v0=0, kappa=1, theta=0, rho=0, **columns | ({"power": 1.1} if instrument == "power" else {})
    )
    assert_exact(name, instrument, batch, oracle("merton", instrument, batch))


def test_faint_ripples_from_jumps_of_one_size_are_not_missed():
    jumps = {"jump_rate": [[0.6], [19]], "jump_mean": [[-0.0063], [0.033]], "jump_vol": 0}
    batch = contracts(sigma=0, t=[[0.28], [3 * HOUR]], strike=np.linspace(98, 101, 31), **jumps)
    assert_exact("merton", "european", batch)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("vg", {"sigma": 0.12, "nu": 0.2, "theta": -0.14}),
        ("cgmy", {"c": 5, "g": 8, "m": 12, "y": -0.5}),
        ("kluge", {"alpha": 1, "sigma": 0, "beta": 5, "eta": 4, "lambda": 6}),
    ],
)
def test_digitals_next_to_a_singular_point(name, parameters):
    """Any nearer to an atom, and the rounding of the integrand's phase reaches the tolerance."""
    batch = contracts(t=9 / 360, **parameters)
    strike = 100 * np.exp(landmarks(name, batch)[1] + np.outer([-1, 1], [1e-6, 1e-5, 1e-4]))
    assert_exact(name, "digital", contracts(t=9 / 360, strike=strike, **parameters))


@pytest.mark.parametrize("shift", [-5, -0.05, 0.3, 2])
@pytest.mark.parametrize("name", EXACT)
def test_a_volatility_shift_leaves_a_price(name, shift):
    shifted = MODELS[name].shift_volatility(corners(name, "european", seed=5, count=150), shift)
    assert not unbounded(MODELS[name], shifted)
    assert np.isfinite(price(name, shifted)).all()


@pytest.mark.parametrize("name", EXACT)
def test_a_volatility_shift_moves_what_it_says(name):
    def volatility(batch):
        if name.startswith("cgmy"):
            return np.sqrt(variance_rate(*(batch[key] for key in "cgmy")) * (batch["c"] if name == "cgmysa" else 1))
        if name.endswith("sa"):
            return np.sqrt(batch["sigma"] ** 2 / batch["nu"] + batch["theta"] ** 2)
        if name == "cev":
            return batch["sigma"] * batch["spot"] ** (batch["beta"] - 1)
        return np.sqrt(batch["v0"]) if "v0" in batch.columns else batch["sigma"]

    batch, shift = desk(name, "european", seed=6, count=30), MODELS[name].shift_volatility
    assert volatility(shift(batch, 0.03)) == pytest.approx(volatility(batch) + 0.03)
    assert np.array_equal(price(name, shift(batch, 0.0)), price(name, batch))


def test_the_catalogue_loads_no_special_functions():
    check = "import sys, pricing.catalogue; sys.exit('scipy.special' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
