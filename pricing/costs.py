"""Roughly what work costs on one core: prices, fits and filters. Every job sizes its tasks by this.

A model or a method with no entry here gets a default.
"""

from typing import NamedTuple

from pricing.batch import Accuracy
from pricing.catalogue import MODELS, TABLE, find_method, find_model, simulates
from pricing.errors import PricingError
from pricing.instruments import DATE_COUNTS, GRID_SIZES, MOST_DATES
from pricing.methods.grids import offers
from pricing.methods.simulation.settings import PATHS, STEPS_A_YEAR
from pricing.rates.instruments import OPTIONS
from pricing.rates.methods import Pricer
from pricing.rates.models.model import RateModel
from pricing.schedules import CURVES

TASK_SECONDS = 0.5  # of work on one core, at most, where the work can be split
EVALUATION_SECONDS, RATE_EVALUATION_SECONDS = 4e-5, 5e-4  # of a fit's objective, beyond its prices
PRICES_FOR_GREEKS = 7
FEWEST_TO_INTERPOLATE = 40  # scenarios; fewer are solved in full as quickly
_NODES = 20  # about as many solves as a method interpolates between
ON_A_GRID = ("dividends", "dates", *CURVES, *(size.name for size in GRID_SIZES))  # inputs that may need one


class Workload(NamedTuple):
    """What is asked of each position beyond today's price."""

    greeks: bool = True
    ladders: int = 0  # sets of scenarios that move volatility or rates alike, and so share a solve
    spots: int = 0  # the scenarios on those, and those that move only the spot
    windows: tuple[int, ...] = ()  # for each window, how many of its scenarios move volatility or rates their own way

    def solves(self, interpolating: bool = False) -> int:
        """How many prices its scenarios take that share nothing."""
        is_few = (count < FEWEST_TO_INTERPOLATE or not interpolating for count in self.windows)
        return self.ladders + sum(count if few else _NODES for count, few in zip(self.windows, is_few, strict=True))


class Cost(NamedTuple):
    """Seconds for a contract's first price, and for each further spot."""

    price: float
    scenario: float

    def seconds(self, work: Workload, interpolating: bool = False) -> float:
        """For all that is asked of one contract."""
        prices = 1 + PRICES_FOR_GREEKS * work.greeks + work.solves(interpolating)
        return max(self.price * prices + self.scenario * (work.spots + sum(work.windows)), _LEAST_SECONDS)

    def times(self, factor: float) -> "Cost":
        return Cost(self.price * factor, self.scenario * factor)


_LEAST_SECONDS = 3e-6  # for a position's rows of tables, however simple its price
BOOKKEEPING = Cost(2e-7, 4e-9)  # of a price that is one short formula
_AT_STANDARD = {"closed_form": BOOKKEEPING, "boundary_integral": Cost(3e-6, 3e-8), "lewis": Cost(6e-6, 3e-8)}
# benchmarks/methods.py measures these. Their cost depends far more on the law than on the accuracy.
_CLASSIC = {
    "fft": Cost(2e-3, 1e-6),
    "frfft": Cost(3e-3, 1e-6),
    "cos": Cost(1e-3, 1e-5),
    "lewis_black": Cost(1e-3, 1e-5),
    "lewis_asymptotic": Cost(1.5e-3, 2e-5),
    "exponential_fitting": Cost(1e-3, 2e-5),
    "saddlepoint": Cost(2e-3, 5e-6),
    **dict.fromkeys(("corrado_su_3", "corrado_su", "rubinstein"), Cost(1e-3, 3e-7)),
}
# benchmarks/sabr.py measures these.
_SMILES = {
    "hagan": Cost(5e-7, 2e-7),
    "le_floch_kennedy": Cost(5e-7, 3e-7),
    "surrogate": Cost(3e-6, 3e-6),
}
# In microseconds, for a European, a digital and a power: python -m tests.pricing.model_accuracy
_BY_MODEL: dict[tuple[str, str], tuple[tuple[float, float] | None, ...]] = {
    ("black_scholes", "closed_form"): (None, (0.5, 0.09), (1.4, 0.2)),
    ("heston", "lewis"): (None, (11, 0.17), (13, 0.25)),
    ("merton", "lewis"): ((1.9, 0.035), (2.2, 0.06), (4.3, 0.17)),
    ("bates", "lewis"): ((10, 0.11), (12, 0.16), (15, 0.2)),
    ("vg", "lewis"): ((9, 0.18), (13, 0.24), (16, 0.39)),
    ("nig", "lewis"): ((4.6, 0.08), (6, 0.13), (7, 0.16)),
    ("cgmy", "lewis"): ((12, 0.12), (17, 0.25), (18, 0.33)),
    ("vgsa", "lewis"): ((24, 0.11), (25, 0.3), (25, 0.32)),
    ("nigsa", "lewis"): ((12, 0.13), (15, 0.22), (16, 0.21)),
    ("cgmysa", "lewis"): ((25, 0.32), (34, 0.36), (35, 0.38)),
    ("kluge", "lewis"): ((3.7, 0.03), (4, 0.05), (5, 0.11)),
    ("cev", "closed_form"): ((6, 4), (2.2, 1.9), (220, 110)),
}
_MEASURED = {
    (model, instrument, method): Cost(*figures).times(1e-6)
    for (model, method), row in _BY_MODEL.items()
    for instrument, figures in zip(("european", "digital", "power"), row, strict=True)
    if figures
}
_MEASURED["black_scholes", "barrier", "closed_form"] = Cost(2e-6, 1e-6)
# Of each model's default grid: benchmarks/grids.py. Those in lanes are understated, so that a task fills its lanes.
_MEASURED_GRIDS = {
    "black_scholes": 4e-5,
    "cev": 3e-4,
    "local_vol": 5e-3,
    "heston": 0.03,
    "slv": 0.15,
    "sabr": 0.1,
    "kluge": 0.3,
}
_GRID_WITH_JUMPS = 0.03  # also stands for a model that is not measured
_GRIDS = {name: _MEASURED_GRIDS.get(name, _GRID_WITH_JUMPS) for name, model in MODELS.items() if offers(model)}
_SLOW_SCHEMES = dict.fromkeys(("explicit", "implicit", "projection", "synthetic_dividend", "douglas"), 10.0)
_SLOW_SCHEMES |= dict.fromkeys(("binomial", "trinomial"), 100.0) | {"forward": 0.02}  # whose rows share a solve
_GRID_FACTORS = {"fast": 0.8, "standard": 1, "high": 10}
_NAMES = {method.name for _, _, method in TABLE}
_PATH_STEP = 3e-8
_MODEL_VOL = Cost(3e-5, 3e-6)
_UNMEASURED = Cost(1e-4, 1e-4)
_AUTO = {(model.name, instrument): method.name for model, instrument, method in reversed(TABLE)}
_FACTORS = {"fast": 0.5, "standard": 1, "high": 8}
# Seconds for a year of a holding in rates: to lay out its periods, and for each curve by how it is priced.
_PERIODS, _KNOWN_AMOUNTS, _QUOTED_OPTIONS = 2e-6, 4e-9, 1.5e-7
_USUAL_YEARS = 5  # of the swaption whose cost a model of rates states
_CURVES_FOR_GREEKS = 60


def holding_seconds(work: Workload, has_options: bool, model: RateModel | None = None) -> float:
    """Seconds for each year of a bond, a swap or an option on rates. One with no `model` has a quoted volatility."""
    of_options = model.seconds[0] / _USUAL_YEARS if model else _QUOTED_OPTIONS
    curves = 1 + _CURVES_FOR_GREEKS * work.greeks + work.solves()
    return _PERIODS + curves * (of_options if has_options else _KNOWN_AMOUNTS) + work.spots * _KNOWN_AMOUNTS


def interpolates(model: str, instrument: str, named: str, on_grid: bool) -> bool:
    """Whether such options' scenarios are interpolated between a few solves."""
    try:
        return find_method(find_model(model), instrument, named, ["dividends"] * on_grid).interpolate is not None
    except PricingError:
        return False


def rate_cost(pricer: Pricer, accuracy: Accuracy, paths: float = 0) -> float:
    """Seconds for one price of an instrument on rates."""
    formula, simulation = pricer.model.seconds
    if pricer.simulates:
        return simulation * (paths or PATHS[accuracy]) / PATHS["standard"]
    return formula * ({"cap": 4, "floor": 4}.get(pricer.instrument, 1) if pricer.instrument in OPTIONS else 0.2)


def cost(
    model: str,
    instrument: str,
    accuracy: Accuracy,
    named: str = "auto",
    on_grid: bool = False,
    dates: float = 0,
    paths: float = 0,
) -> Cost:
    """`on_grid` is for rows that may have one of ON_A_GRID, and `dates` the most that any has."""
    auto = _AUTO.get((model, instrument))
    if auto is None or named == "model_vol":
        return _MODEL_VOL if instrument == "american" else BOOKKEEPING
    if simulates(model, instrument, named, ["dividends"] * on_grid):
        steps = max(min(dates, MOST_DATES), STEPS_A_YEAR[accuracy])
        price = (paths or PATHS[accuracy]) * steps * _PATH_STEP * (4 if instrument in ("american", "bermudan") else 1)
        return Cost(price, price / 25)
    if instrument in ("asian", "forward_start"):
        return Cost(0.1 if instrument == "asian" else 3e-5, 2e-7)
    method, dated = named if named in _NAMES else auto, instrument in DATE_COUNTS
    if named in _SMILES and model == "sabr":
        return _SMILES[named]
    if named in _CLASSIC and not dated:
        return _CLASSIC[named]
    if model in _GRIDS and (on_grid or (dated and dates) or method not in _AT_STANDARD):
        factor = _GRID_FACTORS[accuracy] * (1 + dated * min(dates, MOST_DATES) / 4) * _SLOW_SCHEMES.get(method, 1)
        return Cost(_GRIDS[model] * factor, 2e-7)
    standard = _MEASURED.get((model, instrument, method)) or _AT_STANDARD.get(method, _UNMEASURED)
    return standard.times(_FACTORS[accuracy])


def kalman_seconds(days: int) -> float:
    """For one pass of a filter of the Kalman kind over a series."""
    return 1e-3 + days * 1.5e-6


def particle_seconds(days: int, particles: int, moves: int, has_a_table: bool, is_sorted: bool) -> float:
    """For one pass of a particle filter that works on each particle so many times a day.

    Its model may draw from a table that must be made first, and it may sort its particles before it resamples them.
    """
    each = (4e-9 + 5e-9 * has_a_table) * moves + 14e-9 * is_sorted
    return 5e-4 + 5e-3 * has_a_table + days * (5e-7 + particles * each)


def panel_seconds(days: int, particles: int) -> float:
    """For one pass over a panel of rates, with no particles if its filter is of the Kalman kind."""
    return 1.5e-3 + days * (3e-6 + 1e-7 * particles)
