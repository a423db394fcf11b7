"""Simulated panels of rates. They use the pricing models and every coupon, and nothing of the filters."""

import numpy as np
import polars as pl

from pricing.rates.affine import dynamics

DT = 1 / 52
TENORS = {"3M": 0.25, "6M": 0.5, "2Y": 2, "5Y": 5, "10Y": 10, "30Y": 30}
_ONE = {"kappa11": 0.15, "b_gamma1": -0.007, "sigma11": 0.008, "p_gamma1": -0.02, "p_kappa11": 0.5, "noise": 3e-4}
TRUE = {
    "affine": _ONE
    | {"kappa11": 0.05, "b_gamma1": -0.003, "kappa22": 0.8, "sigma21": 0.002, "sigma22": 0.007}
    | {"p_gamma2": 0.005, "p_kappa21": -1.0, "p_kappa22": 1.0},
    "affine_sv": _ONE | {"kappa": 2.0, "lambda": 1.3, "rho1": 0.4},
    "affine_double_gamma": _ONE | {"kappa": 2.0, "v_delta": 30.0, "eta": 1.0},
}


def priced(model, values):
    """The cascade's parameters as the pricing models name them."""
    whole = values | ({"b_r1": 0.0, "kappa21": -values["kappa22"]} if "kappa22" in values else {})
    if model == "affine_double_gamma":
        lambda_ = values["v_delta"] * np.exp(-values["kappa"] * DT)
        whole |= {"lambda": lambda_, "v_gamma": values["eta"] * (values["v_delta"] - lambda_), "step": DT}
    return dynamics(model, whole)


def quotes(law, x, v):
    """Deposits by act/360 and half-yearly swaps, with a row for each state."""
    times = np.append(0.25, np.arange(1, 61) / 2)
    a, b, c = law.exponents(times)
    bonds = np.exp(a + x @ b.T + np.outer(v, c))
    deposits, swaps = (1 / bonds - 1) / times * 360 / 365, (1 - bonds[:, 1:]) / bonds[:, 1:].cumsum(axis=1) * 2
    return np.column_stack([deposits[:, 0], deposits[:, 1], *(swaps[:, 2 * t - 1] for t in (2, 5, 10, 30))])


def simulate(model, weeks, seed=1, missing=0.05):
    """The rates, the factors and the variance. A continuous model takes ten Euler steps to a week."""
    values, rng = TRUE[model], np.random.default_rng(seed)
    law = priced(model, values)
    each, parts = range(1, len(law.b_r) + 1), 1 if model == "affine_double_gamma" else 10
    pull = np.array([values[f"p_gamma{i}"] for i in each])
    reversion = np.array([[values.get(f"p_kappa{i}{j}", 0) for j in each] for i in each])
    x, v, h, path = np.linalg.solve(reversion, -pull), 1.0, DT / parts, []
    for shocks in rng.standard_normal((weeks * parts, len(x) + 1)):
        if model == "affine_double_gamma":
            v = rng.gamma(law.lambda_ * v + rng.gamma(law.gamma) / law.eta) / law.delta
        x = x - (pull + reversion @ x) * h + law.sigma @ shocks[1:] * np.sqrt(v * h)
        if model == "affine_sv":
            z = law.rho @ shocks[1:] + np.sqrt(1 - law.rho @ law.rho) * shocks[0]
            v = abs(v + law.kappa * (1 - v) * h + law.lambda_ * np.sqrt(v * h) * z)
        path.append([v, *x])
    states = np.array(path[parts - 1 :: parts])
    rates = quotes(law, states[:, 1:], states[:, 0]) + values["noise"] * rng.standard_normal((weeks, len(TENORS)))
    return np.where(rng.random(rates.shape) < missing, np.nan, rates), states[:, 1:], states[:, 0]


def write_panel(path, rates):
    dates = np.datetime64("2015-01-02") + 7 * np.arange(len(rates))
    names = [f"{tenor} {'deposit' if t < 1 else 'swap'}" for tenor, t in TENORS.items()]
    table = pl.DataFrame({"date": dates} | dict(zip(names, (100 * rates.T).round(4), strict=True)), nan_to_null=True)
    table.write_csv(path)
    return str(path)
