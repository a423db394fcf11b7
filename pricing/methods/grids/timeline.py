"""An option's life as legs, over each of which nothing happens and no rate changes."""

from typing import NamedTuple

import numpy as np

from pricing.batch import Batch
from pricing.instruments import DATE_COUNTS, Flags, entries
from pricing.kernels.jit import Matrix, Vector
from pricing.schedules import CURVES, SAME_TIME


class Leg(NamedTuple):
    """An entry for each row. Rows with fewer legs than others begin with empty ones."""

    start: Vector
    end: Vector
    r: Vector
    carry: Vector
    growth: Vector  # the carry summed from today to its end
    dividend: Vector  # paid at its end
    is_date: Flags  # whether the contract has a date at its end

    @property
    def duration(self) -> Vector:
        return self.end - self.start

    def steps(self, steps: int, horizon: Vector) -> Vector:
        """The horizon alone would get `steps`. A short leg gets more than its share, as it starts at a kink."""
        share = self.duration / horizon
        return np.asarray(np.maximum(np.ceil(steps * np.sqrt(share) - 1e-6), min(2, steps)) * (share > 0))


def _dates(instrument: str, batch: Batch) -> Matrix:
    if instrument == "forward_start":
        return np.minimum(batch["start"] - batch.optional("elapsed"), batch["t"])[:, None]
    if instrument not in DATE_COUNTS:
        return np.zeros((len(batch), 0))
    count, elapsed, t = batch[DATE_COUNTS[instrument]][:, None], batch.optional("elapsed")[:, None], batch["t"][:, None]
    numbers = np.arange(1, count.max())
    listed = entries(batch, "dates")[0]
    dates = np.hstack([np.where(numbers < count, numbers / np.maximum(count, 1) * (t + elapsed) - elapsed, 0), listed])
    return np.where(dates < t - SAME_TIME, dates, 0)


def dates_passed(instrument: str, batch: Batch) -> int:
    """Of one row's dates before expiry, those that the time `elapsed` has used up."""
    if not (elapsed := batch.optional("elapsed")).any():
        return 0
    before = batch.replace(t=batch["t"] + elapsed, elapsed=0 * elapsed)
    return int((_dates(instrument, before) > SAME_TIME).sum() - (_dates(instrument, batch) > SAME_TIME).sum())


def _rates(batch: Batch, curve: str, starts: Matrix, ends: Matrix) -> Matrix:
    """A term structure gives the shape, and the row's own rate the mean to expiry."""
    rates, elapsed = np.repeat(batch[CURVES[curve]][:, None], ends.shape[1], axis=1), batch.optional("elapsed")[:, None]
    for one, rows in batch.holding(curve):
        past = elapsed[rows]
        rates[rows] += one.mean(past + starts[rows], past + ends[rows]) - one.mean(past, past + ends[rows, -1:])
    return rates


def legs_of(instrument: str, batch: Batch, surface: str = "") -> list[Leg]:
    """In calendar order. A dividend is paid before a date at the same time, and expiry is a date.

    A schedule called `stops` ends further legs.
    """
    t = batch["t"][:, None]
    (paid, amounts), dates = entries(batch, "dividends"), _dates(instrument, batch)
    changes = np.hstack([entries(batch, name)[0] for name in (*CURVES, surface, "stops")])
    changes[changes > t - SAME_TIME] = 0
    paid = np.where((amounts > 0) & (paid <= t + SAME_TIME), np.minimum(paid, t), 0)
    times = np.hstack([paid, dates, changes, t])
    times[:, :-1][times[:, :-1] <= SAME_TIME] = 0
    dividends, is_date = np.zeros(times.shape), np.zeros(times.shape, bool)
    dividends[:, : paid.shape[1]], is_date[:, paid.shape[1] : paid.shape[1] + dates.shape[1]] = amounts, True
    is_date[:, -1] = True
    order = np.argsort(np.round(times, 10), axis=1, kind="stable")
    order = order[:, times.shape[1] - max((times > 0).sum(axis=1).max(), 1) :]
    ends, dividends, is_date = (np.take_along_axis(one, order, axis=1) for one in (times, dividends, is_date))
    ends = np.maximum.accumulate(ends, axis=1)
    starts = np.hstack([np.zeros_like(t), ends[:, :-1]])
    starts = np.where((ends - starts < SAME_TIME) & (starts > 0), ends, starts)
    r = _rates(batch, "rates", starts, ends)
    carry = r - _rates(batch, "yields", starts, ends)
    columns = (
        starts,
        ends,
        r,
        carry,
        np.cumsum(carry * (ends - starts), axis=1),
        dividends * (ends > 0),
        is_date & (ends > 0),
    )
    return [Leg(*parts) for parts in zip(*(np.ascontiguousarray(one.T) for one in columns), strict=True)]


def forwards(batch: Batch) -> Vector:
    """To expiry, net of cash dividends."""
    spot = batch["spot"]
    for leg in legs_of("european", batch) if len(batch) else ():
        spot = spot * np.exp(leg.carry * leg.duration) - leg.dividend
    return spot
