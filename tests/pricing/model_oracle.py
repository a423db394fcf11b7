"""Values under every model by routes that share no code with the product.

A transform is inverted in extended precision along a ray chosen for each option: from the real point where the
integrand is least, and leaning until its oscillation becomes decay. Merton's model is its Poisson series of Black
prices, and CEV a Poisson series of gamma laws in mpmath, or the integral of its density there.
"""

import math

import mpmath
import numpy as np
from scipy import special

from tests.pricing.heston_cases import rows
from tests.pricing.heston_oracle import NODES, WEIGHTS, loadings

LEANS = (0.5, -0.5, 0.0, 0.1, -0.1, 0.01, -0.01)  # radians
EDGES = np.concatenate([[0], 2 ** np.arange(-24, 80, 0.5)]).astype(np.longdouble)
GAPS = 2.0 ** np.arange(-14, 24, 0.5)


def _log1p(z):
    small = 0.5 * np.log1p(2 * z.real + abs(z) ** 2)
    return np.where(abs(z) < 0.5, small, np.log(abs(1 + z))) + 1j * np.angle(1 + z)


def _explodes(convexity, b, sigma, t):
    """Whether B' = convexity / 2 - b B + sigma^2 B^2 / 2, with real coefficients, leaves for infinity by time t."""
    square = b * b - sigma**2 * convexity
    d = np.sqrt(abs(square))
    when = np.where(square < 0, 2 * np.arctan2(d, -b) / d, np.where(b < 0, 2 * np.arctanh(d / -b) / d, np.inf))
    return (convexity > 0) & (when <= t)


def _levy(name, s, p):
    """The exponent by unit of time, and for real s whether it is finite."""
    if name == "cgmy":
        y, sides = p["y"], ((p["m"], -s), (p["g"], s))
        if y < 0.5:
            total = sum(a**y * (np.expm1(y * _log1p(z / a)) / y if y else _log1p(z / a)) for a, z in sides) / (y - 1)
        else:
            e, total = y - 1, 0
            for a, z in sides:
                whole, own = (np.expm1(e * log) / e if e else log for log in (np.log(a), _log1p(z / a)))
                total = total + (z * whole + (a + z) * a**e * own) / y
        return p["c"] * math.gamma(2 - y) * total, (s.real < p["m"]) & (s.real > -p["g"])
    w, nu = p["theta"] * s + p["sigma"] ** 2 * s * s / 2, p["nu"]
    if name == "vg":
        return -_log1p(-nu * w) / nu if nu else w, nu * w.real < 1
    return -np.expm1(_log1p(-2 * nu * w) / 2) / nu if nu else w, nu * w.real < 0.5


def _on_the_clock(psi, t, first, kappa, eta, lambda_):
    """Along a path from the real axis, on which the logarithm is unwrapped."""
    d = np.sqrt(kappa**2 - 2 * lambda_**2 * psi) + 1e-60
    span, limit = -np.expm1(-d * t) / d, 2 * psi / (kappa + d)
    z = lambda_**2 * limit * span / 2
    log = _log1p(z)
    ratio = np.where(z == 0, 1, (log.real + 1j * np.unwrap(log.imag)) / z)
    return first * psi * span / (1 + z) + kappa * eta * limit * (t - span * ratio)


def exponent(name, s, p):
    """log E[exp(s Z)] along the last axis of s, where Z is the log spot but for a constant; and where it is finite."""
    t, finite = p["t"], np.full(s.shape, True)
    if name in ("vg", "nig", "cgmy"):
        psi, finite = _levy(name, s, p)
        return t * psi, finite
    if name.endswith("sa"):
        psi, finite = _levy(name[:-2], s, p)
        total = _on_the_clock(psi, t, p["c"] if "c" in p else 1 / p["nu"], p["kappa"], p["eta"], p["lambda"])
        return total, finite & ~_explodes(2 * psi.real, p["kappa"], p["lambda"], t)
    if name == "kluge":
        alpha, beta, eta = p["alpha"], p["beta"], p["eta"]
        total = s * s * p["sigma"] ** 2 * (-np.expm1(-2 * alpha * t) / (2 * alpha) if alpha else t) / 2
        spikes = _log1p(-np.expm1(-beta * t) * s / (eta - s)) / beta if beta else t * s / (eta - s)
        return (total + p["lambda"] * spikes, s.real < eta) if p["lambda"] else (total, finite)
    if name in ("heston", "bates"):
        by_v0, by_theta = loadings(s, t, p["kappa"], p["sigma"], p["rho"])
        total = np.where(s * (s - 1) == 0, 0, p["v0"] * by_v0 + p["theta"] * by_theta)
        finite = ~_explodes((s * (s - 1)).real, p["kappa"] - p["rho"] * p["sigma"] * s.real, p["sigma"], t)
        finite |= p["v0"] + p["kappa"] * p["theta"] == 0
    else:
        total = p["sigma"] ** 2 * t * s * s / 2
    if p.get("jump_rate"):
        one = s * p["jump_mean"] + s * s * p["jump_vol"] ** 2 / 2
        total = total + (p["jumps"] * one if "jumps" in p else p["jump_rate"] * t * np.expm1(one))
    return total, finite


def _real(name, s, p):
    value, finite = exponent(name, np.array(s, np.clongdouble).reshape(-1, 1), p)
    return np.where(finite, value.real, np.inf).ravel()


def _extended(row):
    return {key: np.longdouble(value) for key, value in row.items()}


@np.errstate(all="ignore")
def log_moment(name, row, power):
    """log E[(S / F)^power] under a model with a transform. It is not finite where that moment or the mean is not."""
    at_power, at_one = _real(name, [power, 1], _extended(row))
    return at_power - power * at_one


@np.errstate(all="ignore")
def landmarks(name, batch):
    """About the standard deviation of log(S / F), and its value if nothing jumps."""
    if name == "cev":
        return batch["sigma"] * batch["spot"] ** (batch["beta"] - 1) * np.sqrt(batch["t"]), 0.0
    middle, end = np.array([_real(name, [0.5, 1], _extended(row)) for row in rows(batch)], float).T
    return np.sqrt(abs(4 * end - 8 * middle)), -end


def _ray(log_integrand, start, fineness):
    """The integral over 2 pi i, up the ray and its mirror image. NaN if every ray grows or keeps oscillating."""
    plans = []
    for way in 1j * np.exp(1j * np.array(LEANS)):
        values = log_integrand(start + way * EDGES)
        sizes = (values.real + np.log(EDGES + 1e-30)).astype(float)
        last = np.flatnonzero(~(sizes < sizes[:50].max() - 40))[-1] + 1
        if last < len(EDGES) and values.real[: last + 1].max() < values.real[0] + 3:
            plans.append((np.ceil(abs(np.diff(values[: last + 1])).astype(float) / 3 + 0.01), way))
    pieces, way = min(plans, key=lambda plan: plan[0].sum(), default=(np.array([np.inf]), 0))
    if not pieces.sum() < 3000:
        return np.nan
    counts = np.r_[0, fineness * pieces.cumsum()]
    edges = np.interp(np.arange(counts[-1] + 1), counts, EDGES[: len(counts)].astype(float)).astype(np.longdouble)
    radii = np.diff(edges)[:, None] / 2
    s = start + way * (edges[:-1, None] + radii * (1 + NODES)).ravel()
    return (np.exp(log_integrand(s)) * way * (radii * WEIGHTS).ravel()).sum().imag / np.pi


def _by_contour(name, p, k, sign, power):
    """Of the payoff over the strike, with exercise from log(S / F) = k. A power of None is a digital."""
    poles = np.array([0.0] if power is None else [0.0, float(power)])

    def log_weight(s):
        return -s * k - np.log(s) + (0 if power is None else np.log(power / (s - power)))

    starts = (poles[:, None] + np.r_[GAPS, -GAPS]).ravel()

    def log_integrand(s):
        return exponent(name, s, p)[0] - s * p["drift"] + log_weight(s)

    ripples = p.get("jump_rate") and "jumps" not in p  # they are too faint to size the panels, and grow with the start
    if ripples:
        starts = starts[abs(starts - poles.mean()) < abs(poles).max() + 1 / (abs(p["jump_mean"]) + p["jump_vol"])]
    sizes = log_integrand(starts.astype(np.clongdouble)[:, None]).real.ravel() + np.log(abs(starts)) / 2
    sizes[~np.isfinite(_real(name, starts * 1.001, p) + sizes)] = np.inf
    start = starts[sizes.argmin()]
    total = _ray(log_integrand, start, 6 if ripples else 1) if sizes.min() > -200 else 0
    side = sign if power is None else sign * np.sign(power)
    # The payoff's own contour lies on that side of the poles: add the residues between.
    if power is None:
        return side * total + (side * start < 0)
    total = total * np.sign(power) - sign * (side * start < 0)
    return (
        total + sign * np.exp(_real(name, [power], p)[0] - power * p["drift"] - power * k)
        if side * (start - power) < 0
        else total
    )


def _by_black(variance, k, sign, power):
    """As `_by_contour` for a normal Z of mean 0, but as logs of the two legs."""
    deviation, side = np.sqrt(variance) + 1e-150, sign if power is None else sign * np.sign(power)
    chance = special.log_ndtr(-side * k / deviation)
    if power is None:
        return chance, -np.inf
    held = power**2 * variance / 2 - power * k + special.log_ndtr(side * (power * variance - k) / deviation)
    return (held, chance)[:: int(sign)]


def _by_jumps(name, p, k, sign, power):
    """Given the number of jumps, over all the numbers that matter to either leg."""
    mean, vol, count = p["jump_mean"], p["jump_vol"], p["jump_rate"] * p["t"]
    tilted = count * np.exp(power * mean + (power * vol) ** 2 / 2) if power and sign > 0 else count
    if tilted > 1e6:
        return np.nan
    windows = [np.arange(max(int(n - 9 * n**0.5) - 5, 0), int(n + 9 * n**0.5) + 20) for n in (count, tilted)]
    jumps = np.union1d(*windows)
    with mpmath.workdps(30):
        expected = mpmath.mpf(float(count))
        logs = [mpmath.log(expected**n) - expected - mpmath.loggamma(n + 1) for n in jumps.tolist()]
    logs = np.array(logs, float)
    if name == "merton":
        variances, ks = (
            np.array(x, float) for x in (p["sigma"] ** 2 * p["t"] + jumps * vol**2, k + p["drift"] - jumps * mean)
        )
        received, paid = _by_black(variances, ks, sign, power and float(power))
        return (np.exp(logs + received) - np.exp(logs + paid)).sum()
    if power is None or sign < 0:
        jumps, logs = jumps[logs > -36], logs[logs > -36]
    if len(jumps) > 60:
        return np.nan
    given = [_by_contour(name, p | {"jumps": n}, k, sign, power) for n in jumps]
    return np.exp(logs.astype(np.longdouble)) @ given


def _cev(row, digital):
    sign, power = int(row["sign"]), mpmath.mpf(row.get("power", 1))
    spot, strike, t, r, q, sigma, beta = (
        mpmath.mpf(row[key]) for key in ("spot", "strike", "t", "r", "q", "sigma", "beta")
    )
    forward, b = spot * mpmath.exp((r - q) * t), 1 - beta
    clock = mpmath.expm1(2 * (r - q) * b * t) / (2 * (r - q) * b) if r != q else t
    today, edge = ((level**b / (sigma * b)) ** 2 / (2 * clock) for level in (forward, strike ** (1 / power)))
    order, outward = 1 / (2 * abs(b)), sign * power * b > 0

    def leg(exponent):
        """E[S^exponent; exercise], where x = S^(2 b) / (2 sigma^2 b^2 clock) is a mixture of gamma variables."""
        m = exponent / (2 * b)
        if today > 60:
            return forward**exponent * by_density(m)
        total, weight_shift, shape_shift = 0, order * (b > 0), order * (b < 0)
        for n in range(10**5):
            weight = today ** (n + weight_shift - m) * mpmath.rgamma(n + weight_shift + 1)
            limits = (edge, mpmath.inf) if outward else (0, edge)
            term = weight * mpmath.rgamma(n + shape_shift + 1) * mpmath.gammainc(n + shape_shift + 1 + m, *limits)
            total += term
            if n > today and term <= 1e-17 * total:
                break
        return forward**exponent * mpmath.exp(-today) * total

    def bessel(z):
        return mpmath.besseli(order, z, maxterms=10**6) * mpmath.exp(-z)

    def by_density(m):
        """Over the radius sqrt(2 x), within 13 of the peak."""
        start, limit, tilt = mpmath.sqrt(2 * today), mpmath.sqrt(2 * edge), 2 * m - mpmath.sign(b) * order
        peak = mpmath.sqrt(max(start**2 + 2 * tilt, 1))
        low, high = max(peak - 11, 0), peak + 11 + min(abs(tilt) / start, 10) ** 2 / start
        low, high = (
            (max(low, limit), max(high, limit + 8)) if outward else (min(low, max(limit - 8, 0)), min(high, limit))
        )
        if (outward and limit > peak + 200) or (not outward and limit < peak - 200):
            return 0

        def density(radius):
            return radius * (radius / start) ** tilt * mpmath.exp(-((radius - start) ** 2) / 2) * bessel(start * radius)

        edges = mpmath.linspace(low, high, 9)
        width = edges[1] - edges[0]
        return (
            sum(w * density(e + width * (1 + x) / 2) for e in edges[:-1] for x, w in zip(NODES, WEIGHTS, strict=True))
            * width
            / 2
        )

    chance = leg(0) + (mpmath.gammainc(order, today, regularized=True) if b > 0 and not outward and today < 1e4 else 0)
    return float(mpmath.exp(-r * t) * (chance if digital else sign * (leg(power) - strike * chance)))


@np.errstate(all="ignore")
def exact(name, instrument, row):
    """NaN where the oracle itself has no answer."""
    digital, p = instrument == "digital", _extended(row)
    if name == "cev" and row["beta"] != 1 and row["sigma"]:
        with mpmath.workdps(40):
            return _cev(row, digital)
    if name in ("cev", "black_scholes"):
        name, p = "merton", p | dict.fromkeys(("jump_rate", "jump_mean", "jump_vol"), np.longdouble(0))
    power = p.get("power", np.longdouble(1))
    k = np.log(p["strike"]) / power - np.log(p["spot"]) - (p["r"] - p["q"]) * p["t"]
    p["drift"] = _real(name, [1], p)[0]
    arguments = name, p, k, row["sign"], None if digital else power
    lattice = name == "bates" and p["jump_rate"] and p["jump_vol"] < 0.5 * abs(p["jump_mean"])
    share = (_by_jumps if name == "merton" or lattice else _by_contour)(*arguments)
    return float(np.exp(-p["r"] * p["t"]) * share * (1 if digital else p["strike"]))


def oracle(name, instrument, batch):
    return np.array([exact(name, instrument, row) for row in rows(batch)])
