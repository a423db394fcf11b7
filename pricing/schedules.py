"""Inputs that do not fit in one number, and the text that they are written as: entries like 0.25:1.5, joined by |."""

import datetime as dt
import functools
import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pricing.kernels.jit import Matrix, Vector

MOST_ENTRIES, MOST_CHARACTERS = 20_000, 1_000_000
MOST_COMPONENTS, MOST_FACTORS = 200, 20
SAME_TIME = 1e-11
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Amounts at increasing times."""

    times: Vector
    values: Vector

    def worth(self, carry: float, t: float) -> float:
        """Of the dividends up to a time, as an amount of today's spot."""
        due = (self.times > SAME_TIME) & (self.times <= t + SAME_TIME)
        return float((self.values[due] * np.exp(-carry * self.times[due])).sum())

    def total(self, time: Vector, power: int = 1) -> Vector:
        """Of a term structure: value^power times time, linear between its times. Outside them the value is flat."""
        totals = self.values**power * self.times
        inside = np.interp(time, np.append(0, self.times), np.append(0, totals))
        return np.asarray(np.where(time > self.times[-1], self.values[-1] ** power * time, inside))

    def mean(self, start: Vector, end: Vector, power: int = 1) -> Vector:
        end = np.maximum(end, start + 1e-7)
        return np.asarray((self.total(end, power) - self.total(start, power)) / (end - start))


@dataclass(frozen=True, eq=False)
class Surface:
    """Each slice holds up to its time, and the last for ever. It is linear in the log level, and flat beyond."""

    times: Vector
    log_levels: tuple[Vector, ...]
    values: tuple[Vector, ...]

    def mean_square(self, start: Vector, end: Vector, spots: Matrix, shift: Vector) -> Matrix:
        """Between two times for each row of spots, with a shift added to the values."""
        end, edges = np.maximum(end, start + 2 * SAME_TIME), np.concatenate(([-np.inf], self.times[:-1], [np.inf]))
        shares = np.maximum(np.minimum(end[:, None], edges[1:]) - np.maximum(start[:, None], edges[:-1]), 0)
        shares /= shares.sum(axis=1, keepdims=True)
        out, logs = np.zeros_like(spots), np.log(spots)
        for at in np.flatnonzero(shares.max(axis=0) > 1e-7):
            rows = np.flatnonzero(shares[:, at] > 1e-7)
            values = np.interp(logs[rows], self.log_levels[at], self.values[at]) + shift[rows, None]
            out[rows] += shares[rows, at, None] * np.maximum(values, 0) ** 2
        return out


@dataclass(frozen=True, eq=False)
class Listing:
    """Entries in the order that they are given."""

    entries: Matrix


def written(entries: Iterable[Iterable[float]]) -> str:
    return "|".join(":".join(repr(float(number)).removesuffix(".0") for number in entry) for entry in entries)


def in_years(text: str, today: dt.date) -> str:
    """With the years from today in place of each date."""

    def years(match: re.Match[str]) -> str:
        try:
            return repr((dt.date.fromisoformat(match[0]) - today).days / 365)
        except ValueError:
            return match[0]  # which is refused as no number

    return _DATE.sub(years, text)


def eve_of(text: str) -> dt.date:
    """The day before its first date. A term structure that is unsound from then is so from any earlier day."""
    try:
        return dt.date.fromisoformat(min(_DATE.findall(text))) - dt.timedelta(1)
    except (ValueError, OverflowError):
        return dt.date.min


def _entries(text: str, form: str) -> Matrix:
    """In order. The form names the numbers of an entry; if two follow the time, so may further pairs."""
    entries, width, rows = [entry.strip() for entry in text.split("|") if entry.strip()], form.count(":"), []
    _require(0 < len(entries) <= MOST_ENTRIES, f"needs 1 to {MOST_ENTRIES:,} entries like {form}, joined by |")
    _require(len(text) <= MOST_CHARACTERS, f"is over {MOST_CHARACTERS:,} characters long")
    for entry in entries:
        try:
            time, *rest = numbers = [float(part) for part in entry.split(":")]
        except ValueError:
            time, *rest = numbers = [np.nan]
        fits = len(rest) == width or (width == 2 and rest and len(rest) % 2 == 0)
        if not (fits and all(abs(number) < 1e100 for number in numbers)):
            raise ValueError(f"has the entry {entry[:40]!r}, but needs entries like {form}, joined by |")
        rows += [[time, *rest[at : at + width]] for at in range(0, len(rest) or 1, width or 1)]
    return np.array(sorted(rows))


def _require(holds: object, cause: str) -> None:
    if not np.all(holds):  # type: ignore[call-overload]
        raise ValueError(cause)


def _dividends(text: str) -> Schedule:
    times, amounts = _entries(text, "time:amount").T
    _require(amounts >= 0, "has a negative amount")
    return Schedule(times, amounts)


def _dates(text: str) -> Schedule:
    times = np.unique(_entries(text, "time"))
    return Schedule(times, np.ones(len(times)))


def _term_structure(text: str, what: str, largest: float) -> Schedule:
    times, values = _entries(text, f"time:{what}").T
    _require(np.diff(times, prepend=0) > 0, "needs times that are above zero and differ")
    _require(np.abs(values) < largest, f"has a {what} of {largest:g} or more: write 5% as 0.05")
    return Schedule(times, values)


def _listing(text: str, form: str) -> Listing:
    try:
        entries = np.array([entry.split(":") for entry in text.split("|")], float)
    except ValueError:
        raise ValueError(f"needs entries like {form}, joined by |") from None
    _require(np.isfinite(entries), "has an entry that is no number")
    _require(len(entries) <= MOST_COMPONENTS, f"has over {MOST_COMPONENTS} entries")
    return Listing(entries)


def _components(text: str) -> Listing:
    entries = (listing := _listing(text, "weight:sigma")).entries
    _require(entries.shape[1] == 2, "needs entries like weight:sigma, joined by |")
    _require((entries[:, 0] > 0) & (entries[:, 1] >= 0), "needs weights above zero, and no negative sigma")
    _require(entries[:, 1] < 5.5, "has a sigma of 5.5 or more: write 20% as 0.2")
    return listing


def _loadings(text: str) -> Listing:
    entries = (listing := _listing(text, "time:first:second")).entries
    _require(2 <= entries.shape[1] <= MOST_FACTORS + 1, f"needs entries of a time and 1 to {MOST_FACTORS} loadings")
    _require((entries[0, 0] >= 0) & np.all(np.diff(entries[:, 0]) > 0), "needs times that rise from 0 or more")
    _require(1e-12 < np.abs(entries[:, 1:]).max() < 1e6, "needs a loading that is not 0, and none of a million")
    return listing


def _vols(text: str) -> Schedule:
    vols = _term_structure(text, "volatility", 5.5)
    _require(vols.values >= 0, "has a negative volatility")
    _require(np.diff(vols.values**2 * vols.times) >= -1e-12, "has a total variance that falls with time")
    return vols


def _surface(text: str, what: str, largest: float) -> Surface:
    entries = _entries(text, f"time:level:{what}")
    _require(entries[:, :2] > 0, "needs times and levels above zero")
    _require(entries[:, 2] >= 0, f"has a negative {what}")
    _require(np.median(entries[:, 2]) < largest, f"has most values at {largest:g} or more: write 20% as 0.2")
    _require(np.diff(entries[:, :2], axis=0).any(axis=1), "gives one time and level twice")
    times, firsts = np.unique(entries[:, 0], return_index=True)
    slices = [entries[first:last] for first, last in itertools.pairwise([*firsts, len(entries)])]
    return Surface(times, tuple(np.log(own[:, 1]) for own in slices), tuple(own[:, 2].copy() for own in slices))


_READERS: dict[str, Callable[[str], Schedule | Surface | Listing]] = {
    "dividends": _dividends,
    "dates": _dates,
    "rates": lambda text: _term_structure(text, "rate", 1.5),
    "yields": lambda text: _term_structure(text, "yield", 1e4),  # what parity implies over a day can be large
    "vols": _vols,
    "surface": lambda text: _surface(text, "volatility", 5.5),
    "leverage": lambda text: _surface(text, "leverage", 1e4),
    "components": _components,
    "correlation": lambda text: _listing(text, "1:0.5|0.5:1, or one number"),
    "loadings": _loadings,
}
ALL_SCHEDULES = tuple(_READERS)
SCHEDULES = tuple(name for name in _READERS if name != "loadings")  # of options on a spot
OF_A_CONTRACT = ("dates", "components", "correlation")
OF_A_MARKET = tuple(name for name in SCHEDULES if name not in OF_A_CONTRACT)
CURVES = {"rates": "r", "yields": "q", "vols": "sigma"}  # each with the input that is its value at expiry


@functools.lru_cache(256)
def read(name: str, text: str) -> Schedule | Surface | Listing:
    """Raises a ValueError whose message starts with the name."""
    try:
        return _READERS[name](text)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
