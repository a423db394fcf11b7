"""Simulated and real histories, and an exact filter on a grid. They share no code with the product."""

import datetime as dt
import math
from pathlib import Path

import numpy as np
import polars as pl
from scipy import special, stats

DT = 1 / 252
SP500 = Path(__file__).parents[2] / "examples" / "estimate" / "sp500.csv"
_RATE = {"kappa": 6.0, "eta": 1.0, "lambda": 2.0, "y0": 1.0}
TRUE = {
    "heston": {"mu": 0.05, "kappa": 5.0, "theta": 0.05, "sigma": 0.45, "rho": -0.6, "v0": 0.05},
    "log_variance": {"mu": 0.05, "level": -3.4, "phi": 0.96, "sigma": 0.25},
    "vg": {"mu": 0.05, "sigma": 0.2, "nu": 0.003, "theta": -0.4},
    "vgsa": {"mu": 0.05, "sigma": 0.2, "nu": 0.001, "theta": -1.0} | _RATE,
    "nigsa": {"mu": 0.05, "sigma": 0.2, "nu": 0.001, "theta": -1.0} | _RATE,
    "linear": {"level": 4.0, "phi": 0.9, "sigma": 0.02, "noise": 0.03},
}


def _compensator(model, p):
    growth = p["theta"] + p["sigma"] ** 2 / 2
    if model == "nigsa":
        return (math.sqrt(1 - 2 * p["nu"] * growth) - 1) / p["nu"]
    return math.log(1 - p["nu"] * growth) / p["nu"]


def _heston(p, rng, days):
    v = p["v0"]
    for w, z in rng.standard_normal((days, 2)):
        yield (p["mu"] - v / 2) * DT + math.sqrt(v * DT) * w
        shock = p["rho"] * w + math.sqrt(1 - p["rho"] ** 2) * z
        v = max(v + p["kappa"] * (p["theta"] - v) * DT + p["sigma"] * math.sqrt(v * DT) * shock, 1e-8)


def _autoregression(p, rng, days):
    state = rng.normal(p["level"], p["sigma"] / math.sqrt(1 - p["phi"] ** 2))
    for _ in range(days):
        yield state
        state = rng.normal(p["level"] + p["phi"] * (state - p["level"]), p["sigma"])


def _jumps(model, p, rng, days):
    y, nu = p.get("y0", 1.0), p["nu"]
    for _ in range(days):
        time = y * DT
        g = rng.wald(time, time**2 / nu) if model == "nigsa" else rng.gamma(time / nu, nu)
        yield p["mu"] * DT + _compensator(model, p) * time + rng.normal(p["theta"] * g, p["sigma"] * math.sqrt(g))
        if model != "vg":
            y = max(rng.normal(y + p["kappa"] * (p["eta"] - y) * DT, p["lambda"] * math.sqrt(time)), 1e-3)


def simulate(model, days, seed=1, **changes):
    """Closes, at the model's TRUE parameters."""
    p, rng = TRUE[model] | changes, np.random.default_rng(seed)
    if model == "linear":
        return np.exp(list(_autoregression(p, rng, days)) + p["noise"] * rng.standard_normal(days))
    if model == "log_variance":
        returns = rng.normal(p["mu"] * DT, np.sqrt(DT * np.exp(list(_autoregression(p, rng, days)))))
    else:
        returns = list(_heston(p, rng, days) if model == "heston" else _jumps(model, p, rng, days))
    return 100 * np.exp(np.cumsum([0, *returns]))


def write_closes(path, closes):
    """On weekdays from 2001. NaN is left blank."""
    dates = np.busday_offset(dt.date(2001, 1, 1), np.arange(len(closes)))
    pl.DataFrame({"date": dates, "close": closes}, nan_to_null=True).write_csv(path)
    return str(path)


def jump_density(model, p, x, time):
    """Of a return x, given the clock's time: Madan, Carr and Chang (1998) for gamma, and SciPy's NIG."""
    sigma, nu, theta = p["sigma"], p["nu"], p["theta"]
    x = x - p["mu"] * DT - _compensator(model, p) * time
    if model == "nigsa":
        scale = sigma * time / math.sqrt(nu)
        tail = math.sqrt(theta**2 + sigma**2 / nu) / sigma**2
        return stats.norminvgauss.pdf(x, tail * scale, theta / sigma**2 * scale, scale=scale)
    shape, root = time / nu, math.sqrt(2 * sigma**2 / nu + theta**2)
    log_front = (
        theta * x / sigma**2 - shape * math.log(nu) - special.gammaln(shape) + (shape - 0.5) * np.log(abs(x) / root)
    )
    return 2 * np.exp(log_front) * special.kv(shape - 0.5, abs(x) * root / sigma**2) / (sigma * math.sqrt(2 * math.pi))


def grid_loglik(model, returns, **changes):
    """The likelihood at TRUE, with the state on a fine grid."""
    p = TRUE[model] | changes
    if model == "log_variance":
        sd = p["sigma"] / math.sqrt(1 - p["phi"] ** 2)
        grid = p["level"] + sd * np.linspace(-7, 7, 300)
        chances = stats.norm.pdf(grid, p["level"], sd)
        moves = stats.norm.pdf(grid, p["level"] + p["phi"] * (grid[:, None] - p["level"]), p["sigma"])
        densities = stats.norm.pdf(returns[:, None], p["mu"] * DT, np.sqrt(DT * np.exp(grid)))
    else:
        roots = np.linspace(0, 1, 201)[7:]  # the first stands for the floor, and takes all below it
        grid = np.append(roots, 1 + np.arange(1, 300) / 200) ** 2
        chances, rows = (grid == p["y0"]).astype(float), grid[:, None]
        law = stats.norm(rows + p["kappa"] * (p["eta"] - rows) * DT, p["lambda"] * np.sqrt(rows * DT))
        moves = law.pdf(grid) * np.gradient(grid)
        moves[:, :1] += law.cdf(grid[0])
        densities = jump_density(model, p, returns[:, None], grid * DT)
    chances, moves, total = chances / chances.sum(), moves / moves.sum(axis=1, keepdims=True), 0.0
    for density in densities:
        total += math.log(chances @ density)
        chances = (chances * density / (chances @ density)) @ moves
    return total
