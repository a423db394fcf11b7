"""What each instrument makes of its paths. Spots have a row for each starting spot and a column for each path."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.batch import Batch
from pricing.instruments import barriers, has_dates
from pricing.kernels.jit import Matrix, Vector
from pricing.schedules import SAME_TIME
from pricing.simulation.steps import Move, Paths

IMAGES = (-2, -1, 1, 2)  # of a double barrier, beside the nearest
LEAST_VARIANCE, RUINED = 1e-20, 1e-100


class Now(NamedTuple):
    spots: Matrix
    discount: float
    paths: Paths


class Payoff:
    """A call or put at expiry. Others remember what they see on the way."""

    def __init__(self, batch: Batch, spots: Matrix) -> None:
        self.batch, self.row = batch, {name: column[0] for name, column in batch.columns.items()}
        self.begin(spots)

    def begin(self, spots: Matrix) -> None:
        pass

    def gain(self, level: Matrix, strike: Matrix | None = None) -> Matrix:
        return np.asarray(
            np.maximum(self.row["sign"] * (level - (self.row["strike"] if strike is None else strike)), 0)
        )

    def on_step(self, before: Now, after: Now, move: Move) -> None:
        """Only if it is always watched. A dividend is a step of no length."""

    def on_date(self, now: Now) -> None:
        """Expiry is one."""

    def value(self, now: Now) -> Matrix:
        """Discounted."""
        return now.discount * self.gain(now.spots)


class Digital(Payoff):
    def value(self, now: Now) -> Matrix:
        return np.where(self.gain(now.spots) > 0, now.discount, 0.0)


class Power(Payoff):
    def value(self, now: Now) -> Matrix:
        return now.discount * self.gain(now.spots ** self.row["power"])


class Asian(Payoff):
    def begin(self, spots: Matrix) -> None:
        self.count, mean = self.row["past_fixings"], self.row["past_average"] or 1.0
        self.total, self.log_total = self.count * mean, self.count * np.log(mean)

    def on_date(self, now: Now) -> None:
        self.count, self.total, self.log_total = (
            self.count + 1,
            self.total + now.spots,
            self.log_total + np.log(now.spots),
        )

    def geometric(self, now: Now) -> Matrix:
        return now.discount * self.gain(np.exp(self.log_total / self.count))

    def value(self, now: Now) -> Matrix:
        return self.geometric(now) if self.row["average"] else now.discount * self.gain(self.total / self.count)


class ForwardStart(Payoff):
    def begin(self, spots: Matrix) -> None:
        self.seen = [] if self.row["start"] > SAME_TIME else [spots]

    def on_date(self, now: Now) -> None:
        self.seen.append(now.spots)

    def value(self, now: Now) -> Matrix:
        return now.discount * self.gain(now.spots, self.row["strike"] * self.seen[0])


class Cliquet(Payoff):
    def begin(self, spots: Matrix) -> None:
        self.last, self.total = self.row["last_fixing"], self.row["accrued"]

    def on_date(self, now: Now) -> None:
        row = self.row
        own = np.clip(row["sign"] * (now.spots / self.last - row["strike"]), row["local_floor"], row["local_cap"])
        self.last, self.total = now.spots, self.total + own

    def value(self, now: Now) -> Matrix:
        return np.asarray(now.discount * np.clip(self.total, self.row["global_floor"], self.row["global_cap"]))


class VarianceSwap(Payoff):
    def begin(self, spots: Matrix) -> None:
        self.last, self.total = self.row["last_fixing"], self.row["past_variance"] * self.row["past_time"]

    def on_date(self, now: Now) -> None:
        spots = np.where(now.spots > RUINED, now.spots, np.nan)  # the log of zero has no mean
        self.last, self.total = spots, self.total + np.log(spots / self.last) ** 2

    def value(self, now: Now) -> Matrix:
        time = self.row["past_time"] + self.row.get("elapsed", 0) + self.row["t"]
        return np.asarray(now.discount * self.row["sign"] * (self.total / time - self.row["strike"]))


class Lookback(Payoff):
    def begin(self, spots: Matrix) -> None:
        self.side = -self.row["sign"] if self.row["lookback_type"] else self.row["sign"]  # 1 for the highest
        self.farther, self.extreme = np.maximum if self.side > 0 else np.minimum, self.row["extreme"]

    def on_step(self, before: Now, after: Now, move: Move) -> None:
        """The extreme of a Brownian bridge is drawn exactly: in the logarithm, or after a wild step in the spot."""
        ratio, spread = after.spots / before.spots, -2 * after.paths.diffusion * np.log(move.stream.uniform())

        def farthest(rise: Matrix) -> Matrix:
            return np.asarray((rise + self.side * np.sqrt(rise**2 + spread)) / 2)

        reach = np.exp(farthest(np.log(ratio)))
        if np.any(after.paths.is_wild):
            reach = np.where(after.paths.is_wild, np.maximum(1 + farthest(ratio - 1), 0), reach)
        self.extreme = self.farther(self.extreme, before.spots * reach)

    def on_date(self, now: Now) -> None:
        self.extreme = self.farther(self.extreme, now.spots)

    def value(self, now: Now) -> Matrix:
        floating = self.row["lookback_type"]
        return now.discount * (
            self.gain(now.spots, self.row["strike"] * self.extreme) if floating else self.gain(self.extreme)
        )


class Barrier(Payoff):
    """Each path carries the chance that it has not touched a barrier, given its points."""

    def begin(self, spots: Matrix) -> None:
        (self.lower,), (self.upper,), (self.knocks_in,) = barriers(self.batch)
        self.alive, self.touches = np.ones(spots.shape), np.zeros(spots.shape)
        if not has_dates("barrier", self.batch)[0]:
            self._survive((self.lower < spots) & (spots < self.upper), 1.0)

    def _survive(self, chance: Matrix, discount: float) -> None:
        left = self.alive * chance
        self.alive, self.touches = left, self.touches + discount * (self.alive - left)

    def on_step(self, before: Now, after: Now, move: Move) -> None:
        rate, is_wild = -2 / np.maximum(after.paths.diffusion, LEAST_VARIANCE), after.paths.is_wild

        def place(spots: Matrix) -> Matrix:
            """On the scale on which the step is a Brownian bridge."""
            return np.where(is_wild, spots / before.spots, np.log(spots)) if np.any(is_wild) else np.log(spots)

        start, end = (place(np.clip(now.spots, max(self.lower, 1e-300), self.upper)) for now in (before, after))
        levels = [place(level) for level in (self.lower, self.upper) if 0 < level < np.inf]
        chance = 1 - sum(np.exp(rate * (start - level) * (end - level)) for level in levels)
        if len(levels) == 2 and np.min(-rate * (gap := levels[1] - levels[0]) ** 2) < 1e3:
            for n in IMAGES:
                chance += np.exp(rate * n * gap * (n * gap + end - start))
                level = levels[int(n > 0)] + n * gap
                chance -= np.exp(rate * (start - level) * (end - level))
        inside = (self.lower < after.spots) & (after.spots < self.upper)
        self._survive(np.clip(chance, 0, 1) * inside, np.sqrt(before.discount * after.discount))

    def on_date(self, now: Now) -> None:
        self._survive((self.lower < now.spots) & (now.spots < self.upper), now.discount)

    def value(self, now: Now) -> Matrix:
        plain, rebate = super().value(now), self.row["rebate"]
        if self.knocks_in:
            return np.asarray(plain * (1 - self.alive) + rebate * now.discount * self.alive)
        return np.asarray(plain * self.alive + rebate * self.touches)


def conditional(payoff: Payoff, now: Now, variance: Vector | float) -> Matrix:
    """The mean of a European or a digital over a normal of this variance, which the log spots were spared."""
    from scipy.special import ndtr

    sign, strike, sd = payoff.row["sign"], payoff.row["strike"], np.sqrt(np.maximum(variance, LEAST_VARIANCE))
    score = np.log(now.spots / strike) / sd
    if isinstance(payoff, Digital):
        return np.asarray(now.discount * ndtr(sign * score))
    forwards = now.spots * np.exp(variance / 2)
    return np.asarray(now.discount * sign * (forwards * ndtr(sign * (score + sd)) - strike * ndtr(sign * score)))


PAYOFFS: dict[str, Callable[[Batch, Matrix], Payoff]] = {
    "european": Payoff,
    "basket": Payoff,
    "digital": Digital,
    "power": Power,
    "asian": Asian,
    "forward_start": ForwardStart,
    "cliquet": Cliquet,
    "variance_swap": VarianceSwap,
    "lookback": Lookback,
    "barrier": Barrier,
}
