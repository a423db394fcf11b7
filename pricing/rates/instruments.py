"""The instruments on rates that a scan prices, as sure payments and options on swaps. Times are in years."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.models.model import Quantity
from pricing.rates.contracts import Discount, Swaptions
from pricing.rates.jamshidian import paying
from pricing.rates.quoted import Array
from pricing.rates.walks import SAME_DAY

Columns = Mapping[str, Vector]
LATEST, MOST_PERIODS = 200, 1200


def _optional(name: str, low: float, high: float) -> Quantity:
    return Quantity(name, low, high, default=math.nan)


def _rate(name: str, default: float | None = math.nan) -> Quantity:
    return Quantity(name, -1, 10, unusual=0.25, implausible=1, default=default)


def _frequency(default: float, name: str = "frequency") -> Quantity:
    return Quantity(name, 0.01, 365, default=default)


_NOTIONAL, _EXPIRY = Quantity("notional", -1e15, 1e15, default=1), Quantity("t", 0, LATEST)
_T, _END = _optional("t", 0, LATEST), (_optional("maturity", 0, LATEST), _optional("tenor", 0, LATEST))
_STRIKE = (_rate("strike"), _rate("strike_offset"))
_RUNNING = (_T, *_END, _optional("start", -LATEST, LATEST), *_STRIKE, _rate("fixing"), _NOTIONAL)
RATE_TERMS_OF: dict[str, tuple[Quantity, ...]] = {
    "zero_bond": (_T, *_END, _NOTIONAL),
    "coupon_bond": (_T, *_END, _rate("coupon", None), _frequency(2), _NOTIONAL),
    "bond_option": (
        *(_EXPIRY, *_END, Quantity("strike", 1e-12, 1e15, unusual=5)),
        *(Quantity("coupon", 0, 10, unusual=0.25, implausible=1, default=0), _frequency(2), _NOTIONAL),
    ),
    "swap": (*_RUNNING, _frequency(2), _frequency(math.nan, "float_frequency")),
    "cap": (*_RUNNING, _frequency(4)),
    "floor": (*_RUNNING, _frequency(4)),
    "swaption": (_EXPIRY, *_END, _optional("start", 0, LATEST), *_STRIKE, _frequency(2), _NOTIONAL),
}
RATE_TERMS = tuple(dict.fromkeys(term.name for terms in RATE_TERMS_OF.values() for term in terms))
_SIDES = {"payer": 1.0, "receiver": -1.0, "call": 1.0, "put": -1.0}
RIGHT_WORDS = dict.fromkeys(("pay", "payers"), "payer") | dict.fromkeys(("rec", "receive", "receivers"), "receiver")
# The sign of each right. 1 is the side that gains as rates rise.
RIGHTS_OF = {"bond_option": {"call": -1.0, "put": 1.0}, "swap": _SIDES, "swaption": _SIDES}
QUOTED = ("cap", "floor", "swaption")  # by a volatility
OPTIONS = ("bond_option", *QUOTED)


class Claims(NamedTuple):
    """What each row pays for a notional of 1. All the rows have as many payments, and as many options."""

    times: Matrix
    amounts: Matrix
    options: Swaptions  # those of each row in turn
    sizes: Matrix  # of each row's options
    forward: Vector  # the strike that is at the money, or NaN

    @property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes.shape[1])


def _periods(start: Vector, end: Vector, frequency: Vector) -> Vector:
    """Those that have not ended. They are counted back from the end, so only the first may be short."""
    return np.maximum(np.ceil((end - np.maximum(start, 0) - SAME_DAY) * frequency), 1)


def _schedule(start: Vector, end: Vector, frequency: Vector, count: int) -> Matrix:
    times = end[:, None] - np.arange(count, -1, -1) / frequency[:, None]
    times[:, 0] = np.where(start >= 0, start, np.maximum(times[:, 0], start))
    return np.where(np.abs(times) < SAME_DAY, 0, times)


def _running(columns: Columns) -> tuple[Vector, Vector]:
    """The start and end of the first floating period that has not ended."""
    start, end, frequency = columns["start"], columns["maturity"], columns.get("float_frequency", columns["frequency"])
    after = end - (_periods(start, end, frequency) - 1) / frequency
    first = _schedule(start, after, frequency, 1)
    return first[:, 0], first[:, 1]


def settled(instrument: str, given: Columns) -> tuple[dict[str, Vector], dict[str, Array]]:
    """With `start`, `maturity` and the count of `periods` filled in; and the rows that have each fault."""
    t, none = given["t"], np.full(len(given["t"]), np.nan)
    expires, has_start = instrument in ("bond_option", "swaption"), ~np.isnan(given.get("start", none))
    start = np.where(has_start, given.get("start", none), t if expires else 0.0)
    end = np.where(np.isnan(given["maturity"]), start + given["tenor"], given["maturity"])
    faults = {"maturity and tenor disagree: give one of them": np.abs(start + given["tenor"] - end) > SAME_DAY}
    if expires:
        faults["start must not be before t, the option's expiry"] = start < t - SAME_DAY
        start = np.maximum(start, t)
    else:
        advice = "; to begin later, give start" * ("start" in given)
        faults[f"t is when a {instrument} ends, but maturity or tenor says otherwise{advice}"] = ~has_start & (
            np.abs(end - t) > SAME_DAY
        )
        end = np.where(np.isnan(end), t, end)
    faults["maturity or tenor is missing" if expires else "t is missing, and so are maturity and tenor"] = np.isnan(end)
    if instrument == "bond_option":
        faults["maturity must not be before t, the option's expiry"] = end < start - SAME_DAY
    elif instrument != "zero_bond":
        faults[f"maturity must be after {'t and start' if expires else 'today and start'}"] = (
            end <= np.maximum(start, 0) + SAME_DAY
        )
    if "strike_offset" in given:
        stated = np.isnan(given["strike"]) != np.isnan(given["strike_offset"])
        faults["give either strike or strike_offset, which is 0 at the money"] = ~stated
    # A contract that is given no start, but pays a coupon or has a fixing, is in the middle of a whole period.
    is_old = ~has_start & (~np.isnan(given.get("fixing", none)) | (instrument == "coupon_bond"))
    out = {**given, "start": np.where(is_old, -2.0 * LATEST, start), "maturity": end}
    out["periods"] = _periods(start, end, given["frequency"]) if "frequency" in given else np.ones(len(t))
    faults[f"it has over {MOST_PERIODS:,} periods"] = out["periods"] > MOST_PERIODS
    if instrument == "bond_option":  # one that expires as its bond is repaid has nothing left to chance
        out["periods"] = np.where(end <= start + SAME_DAY, 0, out["periods"])
    if instrument == "swap":
        floating = given["float_frequency"]
        out["float_frequency"] = np.where(np.isnan(floating), given["frequency"], floating)
    if "fixing" in given:
        begins, fixed = _running(out)[0], ~np.isnan(given["fixing"])
        faults["a floating period has begun, so it needs its fixing"] = (begins < 0) & ~fixed
        faults["it has a fixing, but has not started"] = (begins > 0) & fixed
        if instrument != "swap":  # by the market's custom, a new cap leaves out the period that fixes today
            is_new = (out["start"] == 0) & ~fixed
            faults["its only period fixes today: give its fixing, or a later start"] = is_new & (out["periods"] == 1)
            out["start"], out["periods"] = np.where(is_new, _running(out)[1], out["start"]), out["periods"] - is_new
    return out, faults


def claims(instrument: str, columns: Columns, discount: Discount) -> Claims:
    """Of settled rows with equally many periods."""
    end, count = columns["maturity"], len(columns["maturity"])
    nothing, unknown = np.empty((count, 0)), np.full(count, np.nan)
    no_options = Swaptions(unknown[:0], unknown[:0], unknown[:0], np.empty((0, 2)), np.empty((0, 1)))
    if instrument == "zero_bond":
        return Claims(end[:, None], np.ones((count, 1)), no_options, nothing, unknown)
    is_option = instrument == "bond_option"
    if is_option and not columns["periods"][0]:
        gain = columns["sign"] * (columns["strike"] - 1 - columns["coupon"] / columns["frequency"])
        return Claims(end[:, None], np.maximum(gain, 0)[:, None], no_options, nothing, unknown)
    start = np.full(count, -2.0 * LATEST) if is_option else columns["start"]
    times = _schedule(start, end, columns["frequency"], int(columns["periods"][0]))
    accruals = np.diff(times)
    if "coupon" in columns:
        amounts = columns["coupon"][:, None] * accruals
        amounts[:, -1] += 1
        if not is_option:
            return Claims(times[:, 1:], amounts, no_options, nothing, unknown)
        times[:, 0] = columns["t"]
        shape = Swaptions(columns["sign"], columns["strike"], columns["t"], times, accruals)
        options, sizes = paying(shape, np.column_stack([columns["strike"], -amounts]))
        return Claims(nothing, nothing, options, sizes[:, None], unknown)

    # The floating leg is a loan of 1. Once its first period has fixed, that is due with interest at the period's end.
    fixing, (begins, ends) = columns.get("fixing", unknown), _running(columns)
    fixed = ~np.isnan(fixing)
    due, lent = np.where(fixed, ends, begins), np.where(fixed, 1 + fixing * (ends - begins), 1)
    paid = np.column_stack([due, times[:, 1:]])
    factors = discount(paid)
    forward = (lent * factors[:, 0] - factors[:, -1]) / (accruals * factors[:, 1:]).sum(axis=1)
    strike = np.where(np.isnan(columns["strike"]), forward + columns["strike_offset"], columns["strike"])
    if instrument == "swaption":
        options = Swaptions(columns["sign"], strike, columns["t"], times, accruals)
        return Claims(nothing, nothing, options, np.ones((count, 1)), forward)
    if instrument == "swap":
        amounts = np.column_stack([lent, -strike[:, None] * accruals])
        amounts[:, -1] -= 1
        return Claims(paid, columns["sign"][:, None] * amounts, no_options, nothing, forward)
    sign, sizes = 1.0 if instrument == "cap" else -1.0, np.ones(accruals.shape)
    sizes[fixed, 0] = 0
    spans = np.column_stack([np.maximum(times[:, :-1], 0).ravel(), times[:, 1:].ravel()])
    strikes = np.repeat(strike, accruals.shape[1])
    options = Swaptions(np.full(sizes.size, sign), strikes, spans[:, 0], spans, accruals.reshape(-1, 1))
    known = np.where(fixed, np.maximum(sign * (fixing - strike), 0) * accruals[:, 0], 0)
    return Claims(times[:, 1:2], known[:, None], options, sizes, forward)
