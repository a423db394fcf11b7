"""Seeded contracts under every model, which crowd the corners of its parameters."""

import numpy as np

from pricing.batch import DAY, Batch
from pricing.catalogue import MODELS
from pricing.checks import CONTRACT, faults, unbounded
from pricing.instruments import TERMS_OF
from tests.pricing.model_oracle import landmarks

HOUR = DAY / 24
TRANSFORMS = [name for name, model in MODELS.items() if model.log_moments]
EXACT = [*TRANSFORMS, "cev"]  # the others are priced on grids
INSTRUMENTS = ("european", "digital", "power")


class Draws:
    def __init__(self, seed, count):
        self.rng, self.count = np.random.default_rng(seed), count

    def even(self, low, high):
        return self.rng.uniform(low, high, self.count)

    def spread(self, low, high):
        return np.exp(self.even(np.log(low), np.log(high)))

    def side(self):
        return self.rng.choice([-1.0, 1.0], self.count)

    def mix(self, usual, *odd):
        """The usual value a little over half the time."""
        choice = self.rng.integers(0, 2 * len(odd) + 1, self.count)
        return np.select([choice == n for n in range(len(odd))], odd, usual)

    def size(self, low, high):
        return self.mix(self.spread(low, high), 0.0, self.spread(1e-6 * low, low))


def _parameters(name, draw):
    even, spread, mix, size = draw.even, draw.spread, draw.mix, draw.size
    sigma = {"sigma": mix(spread(0.03, 1), 0.0, spread(1e-4, 0.03))}
    heston = {"v0": size(1e-3, 1), "kappa": size(0.05, 20), "theta": spread(1e-3, 1), "sigma": size(0.05, 3)}
    heston["rho"] = mix(even(-1, 1), draw.side())
    jumps = {"jump_rate": mix(spread(0.02, 5), 0.0, spread(5, 200)), "jump_vol": size(0.01, 0.6)}
    jumps["jump_mean"] = draw.side() * spread(0.005, 0.5)
    subordinated = sigma | {"nu": size(0.01, 3), "theta": mix(even(-0.6, 0.3), 0.0)}
    near = draw.side() * spread(1e-12, 0.05)
    y = mix(even(-1, 1.9), 0.0, 1.0, near, 1 + near, 2 - spread(2e-6, 0.1), even(-6, -1))
    g, m = mix(spread(1, 60), spread(0.01, 1)), 1 + mix(spread(1, 60), spread(1e-6, 1))
    c = spread(0.002, 0.5) * (2 - y) / (np.maximum(g, 1) ** (y - 2) + m ** (y - 2)) / np.where(y < -1, 3.0**-y, 1)
    tempered = {"c": np.minimum(c, 1e4), "g": g, "m": m, "y": y}
    if name.endswith("sa"):
        tempered["c"], subordinated["nu"] = np.sqrt(tempered["c"]), mix(spread(0.05, 3), spread(1e-4, 0.05))
        subordinated["sigma"] = subordinated["sigma"] * np.sqrt(subordinated["nu"])
        first = tempered["c"] if name == "cgmysa" else 1 / subordinated["nu"]
        clock = {"kappa": size(0.05, 20), "eta": first * size(0.2, 5), "lambda": np.sqrt(first) * size(0.1, 8)}
        return (tempered if name == "cgmysa" else subordinated) | clock
    spikes = {"alpha": size(0.1, 100), "beta": size(0.5, 300), "eta": m, "lambda": size(0.1, 30)}
    beta = mix(even(-1, 2), 1.0, 1 + near, even(-10, -1), even(2, 8))
    return {
        "black_scholes": sigma,
        "heston": heston,
        "merton": sigma | jumps,
        "bates": heston | jumps,
        "vg": subordinated,
        "nig": subordinated,
        "cgmy": tempered,
        "kluge": sigma | spikes,
        "cev": {"sigma": sigma["sigma"] * 100 ** (1 - beta), "beta": beta},
    }[name]


def valid(name, instrument, batch):
    model = MODELS[name]
    quantities = (*CONTRACT, *model.parameters, *TERMS_OF[instrument])
    batch = batch.take(np.setdiff1d(np.arange(len(batch)), list(faults(quantities, batch.columns))).astype(int))
    return batch.take(np.setdiff1d(np.arange(len(batch)), list(unbounded(model, batch))).astype(int))


def corners(name, instrument, seed, count):
    """Those of the draws that the checks accept. Some strikes are next to the peak that a short expiry leaves."""
    draw = Draws(seed, count)
    t, r, q = draw.mix(draw.spread(HOUR, 30), HOUR, 30.0), draw.even(-0.02, 0.08), draw.even(-0.02, 0.06)
    batch = Batch.of(sign=draw.side(), spot=100, strike=100, t=t, r=r, q=q, **_parameters(name, draw))
    deviation, peak = landmarks(name, batch)
    deviation, aside = np.clip(np.nan_to_num(deviation), 1e-4, 2), draw.side() * draw.spread(1e-6, 1e-2)
    k = draw.mix(deviation * draw.even(-3, 3), deviation * draw.even(-10, 10), draw.even(-5, 5), aside, peak + aside)
    k, power = np.where(abs(k) < 10, k, aside), 1.0
    if instrument == "power":
        power = draw.mix(draw.even(-3, 4), 2.0, -1.0, draw.side() * draw.spread(1e-3, 1), draw.even(-6, 7.5))
        batch = batch.replace(power=power)
    return valid(name, instrument, batch.replace(strike=(100 * np.exp((r - q) * t + k)) ** power))


def desk(name, instrument, seed, count):
    """Parameters such as start a calibration, and whole days to expiry."""
    draw, rng = Draws(seed, count), np.random.default_rng(seed + 1)
    guesses = [
        MODELS[name].guess(vol, 100.0, lambda low, high, name="": rng.uniform(low, high))
        for vol in draw.even(0.15, 0.4)
    ]
    columns = {key: [guess[key] for guess in guesses] for key in guesses[0]}
    columns |= {"power": rng.choice([-1, 0.5, 1.5, 2], count)} if instrument == "power" else {}
    columns |= {"t": rng.integers(30, 731, count) * DAY, "r": draw.even(-0.01, 0.07), "q": draw.even(0, 0.05)}
    strike = draw.even(75, 130) ** columns.get("power", 1)
    return valid(name, instrument, Batch.of(sign=draw.side(), spot=100, strike=strike, **columns))


def scale(instrument, batch, value):
    """What errors are shares of."""
    return np.ones(len(batch)) if instrument == "digital" else np.fmax(100.0 ** batch.columns.get("power", 1), value)
