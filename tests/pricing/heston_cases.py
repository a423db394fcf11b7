"""Seeded Heston contracts that crowd the corners of the parameter space."""

import numpy as np

from pricing.batch import DAY, Batch

PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")


def mean_variance(t, v0, kappa, theta):
    """The expected integral of v."""
    memory = -np.expm1(-(kappa + 1e-30) * t) / (kappa + 1e-30)
    return v0 * memory + theta * np.maximum(t - memory, 0)


def edge(t, v0, kappa, theta, sigma, rho):
    """The log(F / K) at which the integrand stops oscillating. At rho = 1 or -1 the density ends there."""
    return rho * (v0 + kappa * theta * t) / (sigma + 1e-30)


def corners(seed, count):
    """Each parameter is ordinary about half the time, and otherwise zero, tiny or extreme."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    def mix(usual, *odd):
        choice = rng.integers(0, 2 * len(odd) + 1, count)
        return np.select([choice == n for n in range(len(odd))], odd, usual)

    t = mix(spread(DAY, 30), DAY, 30.0)
    v0, theta = (mix(spread(1e-3, 1), 0.0, spread(1e-8, 1e-3)) for _ in range(2))
    kappa = mix(spread(0.05, 20), 0.0, spread(1e-8, 0.05))
    sigma = mix(spread(0.05, 5), 0.0, spread(1e-8, 0.05), spread(2, 5))
    side, sign = rng.choice([-1.0, 1.0], (2, count))
    rho = mix(rng.uniform(-1, 1, count), side, side * (1 - spread(1e-10, 0.1)))
    r, q = rng.uniform(-0.02, 0.1, count), rng.uniform(-0.02, 0.08, count)

    deviation = np.sqrt(mean_variance(t, v0, kappa, theta))
    near_edge = edge(t, v0, kappa, theta, sigma, rho) * (1 + rng.normal(size=count) * spread(1e-6, 1))
    anywhere = rng.uniform(-1, 1, count)
    x = mix(rng.normal(0, 2, count) * deviation, 10 * anywhere * deviation, 5 * anywhere, 0.0, near_edge)
    strike = 100 * np.exp((r - q) * t - np.where(abs(x) > 10, 10 * anywhere, x))
    return Batch.of(
        sign=sign, spot=100, strike=strike, t=t, r=r, q=q, v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho
    )


def desk(seed, count):
    """Parameters as calibrations give them, and whole days to expiry."""
    rng = np.random.default_rng(seed)
    ranges = {"strike": (70, 140), "r": (-0.01, 0.07), "q": (0, 0.05), "v0": (0.02, 0.2), "kappa": (0.5, 5)}
    ranges |= {"theta": (0.02, 0.2), "sigma": (0.1, 0.8), "rho": (-0.8, 0.3)}
    columns = {name: rng.uniform(*bounds, count) for name, bounds in ranges.items()}
    return Batch.of(sign=rng.choice([-1, 1], count), spot=100, t=rng.integers(5, 1826, count) / 365, **columns)


def rows(batch):
    return [{name: column[row] for name, column in batch.columns.items()} for row in range(len(batch))]


def legs(batch):
    """Today's values of the asset and of the strike, both delivered at expiry."""
    return batch["spot"] * np.exp(-batch["q"] * batch["t"]), batch["strike"] * np.exp(-batch["r"] * batch["t"])


def has_a_smooth_density(batch):
    """At the strike, on a scale that rounding the strike and blurring the Greeks leave alone."""
    t, v0, kappa, theta, sigma, rho = (batch[name] for name in ("t", *PARAMETERS))
    deviation, x = np.sqrt(mean_variance(t, v0, kappa, theta)), np.log(np.divide(*legs(batch)))
    return (deviation > 1e-3) & (abs(x - edge(t, v0, kappa, theta, sigma, rho)) > 1e-3 * deviation)
