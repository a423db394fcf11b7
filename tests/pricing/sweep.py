"""A seeded sweep of `auto` over the valid region of every model in the catalogue, by the path that a scan takes.

python -m tests.pricing.sweep

It exits with an error if a row is unsound, or if more rows are refused than are known to be.
"""

import math
import sys
import zlib

import numpy as np
import polars as pl

from pricing.batch import Batch
from pricing.catalogue import MODELS, TABLE, find_method, simulates
from pricing.checks import CONTRACT, MOST_GROWTH
from pricing.instruments import BARRIER_TYPES, DATE_COUNTS
from tests.pricing.model_oracle import log_moment
from workers.scan import prices as scan
from workers.scan.points import Stretch

PAIRS = list(dict.fromkeys((model.name, instrument) for model, instrument, _ in TABLE))
# Points as in markets; the same with one or two inputs anywhere in their ranges; and with all of them anywhere.
REGIONS = ("usual", "edge", "whole")
LINEAR = ("european", "asian", "forward_start", "basket")  # whose call less put is a forward
LEAST = 1e-10  # of the sizes drawn from a range that holds zero
PATHS, MOST_STEPS = 2048, 48
MOST_LOG_MOMENT = 600  # docs/instruments.md counts a larger E[(S / F)^p] as infinite
EXACT = ("closed_form", "lewis")
POINTS = {"formula": 700, "simulation": 4, "grid": 2}  # for each model, instrument and region
# The valid rows that each region is known to refuse. The points are seeded, so any more are a change in the product.
MOST_REFUSED = {"formula": (0, 202, 852), "simulation": (9, 29, 67), "grid": (1, 12, 22)}


def anywhere(random, low, high):
    """An end, zero, or a size that is even in its logarithm."""
    if random.random() < 0.15:
        return float(random.choice([low, high, min(max(0, low), high)]))
    if low > 0.5:
        return low + anywhere(random, 0, high - low)
    if low < 0 and random.random() < 0.5:
        return -anywhere(random, 0, -low)
    return between(random, max(low, LEAST), high)


def between(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw(random, model, instrument, region):
    spot, vol, t = between(random, 0.1, 1e5), between(random, 0.03, 1.5), between(random, 1 / 365, 30)
    point = {"spot": spot, "t": t, "r": random.uniform(-0.02, 0.15), "q": random.uniform(-0.02, 0.1)}
    point |= {"strike": spot * math.exp(random.normal() * min(1.5 * vol * math.sqrt(t), 1))}
    point |= model.guess(vol, spot, lambda low, high, name="": random.uniform(low, high))
    quantities = (*CONTRACT, *model.parameters)
    count = {"usual": 0, "edge": random.integers(1, 3), "whole": len(quantities)}[region]
    for one in (quantities[place] for place in random.permutation(len(quantities))):
        if one.name not in point:  # a model that is not calibrated has no guess
            point[one.name] = MODELS["heston"].guess(vol, spot, lambda *ends: random.uniform(*ends))[one.name]
        if (count := count - 1) >= 0:
            point[one.name] = anywhere(random, one.low, one.high)
    if region == "whole" and random.random() < 0.5:  # or hardly any would be near the money
        point["strike"] = min(max(point["spot"] * math.exp(anywhere(random, -3, 3)), 1e-12), 1e15)
    for rate in ("r", "q"):
        point[rate] /= max(1, 1.000001 * abs(point[rate]) * point["t"] / MOST_GROWTH)
    if model.surface:
        size = anywhere(random, 0, 10) if region == "whole" else vol if model.surface == "surface" else 1
        smile = (f"{point['spot'] * level!r}:{size * random.uniform(0.7, 1.4)!r}" for level in (0.7, 1, 1.3))
        point[model.surface] = "1:" + ":".join(smile)
    return point | terms(random, instrument, point, region == "usual")


def terms(random, instrument, point, is_usual):
    spot, t = point["spot"], point["t"]
    found = {DATE_COUNTS[instrument]: float(random.choice([1, 2, 5, 12]))} if instrument in DATE_COUNTS else {}
    if "monitors" in found and random.random() < 0.5:
        found["monitors"] = 0.0
    share = random.uniform(0.7, 1.3) if is_usual else max(anywhere(random, 0, 10), 1e-12)
    if instrument == "power":
        power = random.uniform(-2, 3) if is_usual else anywhere(random, -20, 20)
        log_strike = np.clip(power * math.log(point["strike"]), -27, 34)
        found |= {"power": power, "strike": math.exp(log_strike)}
    elif instrument == "barrier":
        down, up = (between(random, 0.01, 1) if is_usual else anywhere(random, 0, 30) + 1e-12 for _ in range(2))
        found |= {"lower_barrier": spot * math.exp(-down), "upper_barrier": spot * math.exp(up)}
        found |= {"barrier_type": str(random.choice(BARRIER_TYPES)), "rebate": spot * random.choice([0, 0, 0.05])}
    elif instrument == "forward_start":
        found |= {"start": t * random.choice([0, 1, *random.random(6)]), "strike": share}
    elif instrument == "cliquet":
        found |= {"strike": share, "local_floor": -0.05, "local_cap": 0.1}
    elif instrument == "variance_swap":
        found |= {"strike": max(share / 10, 1e-12)}
    elif instrument == "basket":
        found |= {"components": "1:0.2|2:0.3", "correlation": repr(random.uniform(-1, 1))}
    return found


def points(model, instrument, region, count, seed=0):
    random = np.random.default_rng([seed, zlib.crc32(f"{model} {instrument} {region}".encode())])
    return pl.DataFrame([draw(random, MODELS[model], instrument, region) for _ in range(count)])


def priced(listed, greeks=False, **fixed):
    accuracy = "standard"
    if simulates(fixed["model"], fixed["instrument"]):
        accuracy, fixed = "fast", fixed | {"paths": float(PATHS)}
        listed = listed.with_columns(steps=pl.when(pl.col("t") > 2).then(float(MOST_STEPS)))
    stretch, pricing = Stretch(0, listed.height, fixed, seed=1), scan.Pricing(accuracy, greeks)
    found = scan.price(stretch=stretch, pricing=pricing, may_simulate=True, listed=listed)["points"]
    assert found.height == listed.height > 0
    return found


def has_no_value(model, row):
    """Whether the spot, or the power that a call pays, has no finite mean.

    The product's own check is not asked, since one that refused every row would then excuse itself.
    """
    power = row.get("power", 1) if row["right"] == "call" else 1
    if MODELS[model].log_moments:
        law = {name: row[name] for name in ("t", *MODELS[model].names)}
        return not -math.inf < log_moment(model, law, power) < MOST_LOG_MOMENT
    if model in ("cev", "sabr") and row["beta"] < 1:
        return power < 0
    return model == "cev" and power >= 2 * row["beta"] - 1 > 1


def bounds(instrument, sign, x, plain):
    """Of the price, from the inputs `x` and the European's price. With the size of which errors are a share."""
    t, strike, discount = x["t"], x["strike"], np.exp(-x["r"] * x["t"])
    asset, cash = x["spot"] * np.exp(-x["q"] * t), strike * discount
    if instrument == "digital":
        return 0, discount, discount
    if instrument == "cliquet":
        return x["resets"] * x["local_floor"] * discount, x["resets"] * x["local_cap"] * discount, discount
    if instrument == "variance_swap":
        return (-cash, np.inf, cash) if sign > 0 else (-np.inf, cash, cash)
    if instrument == "power":
        return 0, np.inf if sign > 0 else cash, cash
    if instrument == "asian":
        times = t[:, None] * np.minimum(np.arange(1, 13) / x["fixings"][:, None], 1)
        growths = np.exp((x["r"] - x["q"])[:, None] * times) * (np.arange(12) < x["fixings"][:, None])
        asset = discount * x["spot"] * growths.sum(axis=1) / x["fixings"]
    if instrument == "forward_start":
        cash = cash * x["spot"] * np.exp((x["r"] - x["q"]) * x["start"])
    most, size = asset if sign > 0 else cash, asset + cash
    if instrument in ("american", "bermudan"):
        payoff = np.maximum(sign * (x["spot"] - strike), 0) * (instrument == "american")
        return np.fmax(plain, payoff), np.maximum(most, x["spot"] if sign > 0 else strike), size + x["spot"] + strike
    if instrument == "barrier":
        rebate = x["rebate"] * np.maximum(discount, 1)
        return 0, np.fmin(plain, most) + rebate, size + rebate
    if instrument == "lookback":
        return np.fmax(plain, 0), np.inf if sign > 0 else cash, size
    return np.maximum(sign * (asset - cash), 0), most, size


def swept(model, instrument, listed, greeks=True):
    """Each point as a call and as a put, with a `fault` if it is unsound.

    A row that fails is `refused`, unless it has no value to find: then it is not `valid`.
    """
    x = {one.name: one.to_numpy() for one in listed}
    # Under `cev` with a beta above 1 the spot's mean is below the forward, and under `kluge` only that mean is known.
    fair = MODELS[model].is_martingale(Batch(x))
    has_forward = fair | (MODELS[model].log_moments is not None)
    sides = []
    for right, sign in {"call": 1, "put": -1}.items():
        found = priced(listed, greeks, model=model, instrument=instrument, right=right)
        price, stderr, plain = found["price"].to_numpy(), found["stderr"].fill_null(0).to_numpy(), np.nan
        if instrument in ("american", "bermudan", "barrier", "lookback"):
            plain = priced(listed, model=model, instrument="european", right=right)["price"].to_numpy()
        least, most, size = bounds(instrument, sign, x, plain)
        if sign > 0 and instrument in LINEAR:
            least = least * has_forward
        elif sign > 0 and instrument in ("american", "bermudan"):
            most = np.where(fair | ~has_forward, most, np.inf)
        exact = found["method"].is_in(EXACT).fill_null(False).to_numpy()
        slack = size * np.where(exact, 1e-9, 1e-4) + 6 * stderr
        ok = (found["status"] == "ok").to_numpy()
        numbers = found.select("price", *scan.GREEKS * greeks).to_numpy()
        faults = {
            "not finite": ok & ~(np.isfinite(numbers).all(axis=1) & np.isfinite(stderr)),
            "no reason": ~ok & found["error"].is_null().to_numpy(),
            "too low": ok & ~(price >= least - slack),  # so that a bound of NaN passes nothing
            "too high": ok & ~(price <= most + slack),
        }
        fault = np.select(list(faults.values()), list(faults), "")
        valid = np.array([row["status"] == "ok" or not has_no_value(model, row) for row in found.to_dicts()])
        found = found.with_row_index("point").with_columns(fault=fault, valid=valid, refused=valid & ~ok)
        sides.append(found.with_columns(least=least + 0 * size, most=most + 0 * size, slack=slack))
    call, put = sides
    if instrument in (*LINEAR, "digital"):
        gap = (
            call["price"] + put["price"] - call["most"]
            if instrument == "digital"
            else call["price"] - put["price"] - call["most"] + put["most"]
        )
        broken = (gap.abs() > call["slack"] + put["slack"]).fill_null(False)
        # A spot that is sure to end at the strike pays neither digital.
        broken &= (
            pl.Series(has_forward)
            if instrument in LINEAR
            else (call["price"] + put["price"] > 0) | pl.Series(x["strike"] != x["spot"])
        )
        call = call.with_columns(
            fault=pl.when(broken & (pl.col("fault") == "")).then(pl.lit("parity")).otherwise("fault")
        )
    return pl.concat([call, put])


def is_cheap(model, instrument):
    """A barrier with dates takes a grid."""
    return instrument != "barrier" and find_method(MODELS[model], instrument).name in (*EXACT, "boundary_integral")


def kind_of(model, instrument):
    return "simulation" if simulates(model, instrument) else "formula" if is_cheap(model, instrument) else "grid"


def described(rows):
    """Each row's inputs and results, without the columns of other models and instruments."""
    return [{name: value for name, value in row.items() if value is not None} for row in rows.to_dicts()]


def main():
    passed = True
    for kind, count in POINTS.items():
        for region, most_refused in zip(REGIONS, MOST_REFUSED[kind], strict=True):
            pairs = (pair for pair in PAIRS if kind_of(*pair) == kind)
            parts = [swept(*pair, points(*pair, region, count), greeks=kind == "formula") for pair in pairs]
            found = pl.concat(parts, how="diagonal_relaxed")
            refused, unsound = found.filter("refused"), found.filter(pl.col("fault") != "")
            print(f"{kind}, {region}: {found['valid'].sum()} valid, {refused.height} refused, {unsound.height} unsound")
            for row in described(unsound):
                print(row)
            if refused.height > most_refused:
                print(f"Only {most_refused} are known to be refused. Now:", *described(refused), sep="\n")
            passed &= unsound.is_empty() and refused.height <= most_refused
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
