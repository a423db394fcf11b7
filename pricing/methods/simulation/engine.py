"""One row's simulation. Paths are made a block and a step at a time, and only their sums are kept."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy, Batch, Estimates, Method, spot_moves
from pricing.instruments import barriers, basket_of, has, has_dates, pays_dividends
from pricing.kernels.jit import Matrix, Stack, Vector
from pricing.methods.grids.timeline import dates_passed, legs_of
from pricing.methods.simulation.exercise import Exerciser, Recorder
from pricing.methods.simulation.payoffs import PAYOFFS, Asian, Now, Payoff, conditional
from pricing.methods.simulation.settings import PATHS, REPLICATES, SHORTEST, STEPS_A_YEAR, Settings
from pricing.methods.simulation.tally import Tally
from pricing.models.model import Model
from pricing.simulation.samplers import Stream
from pricing.simulation.sources import draws
from pricing.simulation.steps import ABSORBED, ON_THE_SPOT, Move, Paths

PILOT = 2**18 - 1  # the block that a rule of exercise, or a tilt, is found on
MOST_PILOT_NUMBERS = 2**23
STEEPEST_TILT = 6.0
LEAST_SEEN = 0.5  # of the forward, that paths must account for if a payoff grows with the spot
_EARLY = ("american", "bermudan")


class _Step(NamedTuple):
    start: float
    dt: float
    growth: float  # of the forward, to its end
    discount: float
    dividend: float
    is_date: bool


class _Block(NamedTuple):
    last: Now
    weights: Vector | float  # of importance
    spared: Vector | float  # the variance that conditioning left out


class Simulation:
    def __init__(
        self, model: Model, instrument: str, batch: Batch, accuracy: Accuracy, exact: Callable[[str], Method | None]
    ) -> None:
        assert model.walk
        self.model, self.walk, self.instrument, self.batch = model, model.walk, instrument, batch
        self.accuracy, self.exact, self.settings = accuracy, exact, Settings.of(batch, accuracy)
        self.row = {name: column[0] for name, column in batch.columns.items()}
        self.watched = instrument in ("american", "barrier", "lookback") and not has_dates(instrument, batch)[0]
        self.pays = bool(pays_dividends(batch)[0])
        self.steps = list(self._steps())
        self.durations = np.array([step.dt for step in self.steps if step.dt > 0])
        self.rows, self.weights, self.mixing = [self.row], np.ones(1), np.ones((1, 1))
        if instrument == "basket":
            self.weights, sigmas, self.mixing = basket_of(batch)
            self.rows = [self.row | {"sigma": sigma} for sigma in sigmas]
        self.drivers = self.walk.drivers * len(self.rows)

    def _steps(self) -> Iterator[_Step]:
        """A leg has as many as it had before any time passed."""
        elapsed, settings, discounting = self.row.get("elapsed", 0.0), self.settings, 0.0
        horizon = max(self.row["t"] + elapsed, 1e-9)
        needs_steps = self.watched or not self.walk.exact or settings.scheme in ON_THE_SPOT
        in_all = settings.steps or STEPS_A_YEAR[self.accuracy] * max(horizon, SHORTEST) * needs_steps
        for leg in legs_of(self.instrument, self.batch, self.model.surface):
            start, end, r, carry, growth, dividend, is_date = (float(column[0]) for column in leg)
            count = (
                max(math.ceil(in_all * (end - start + elapsed * (start == 0)) / horizon - 1e-6), 1)
                if end > start
                else 1
            )
            dt = (end - start) / count
            for left in reversed(range(count)):
                discounting += r * dt
                at_end = (dividend, bool(is_date) or end == 0) if not left else (0.0, False)
                yield _Step(end - (left + 1) * dt, dt, growth - carry * left * dt, math.exp(-discounting), *at_end)

    def _move(self, step: _Step, spot: float, normals: list[Vector], stream: Stream, row: dict[str, float]) -> Move:
        def local_variance(logs: Vector) -> Vector:
            assert self.model.local_variance
            growth = (
                self.steps[-1].growth
                if self.model.of_forward
                else step.growth - (self.row["r"] - self.row["q"]) * step.dt / 2
            )
            batch = self.batch if row is self.row else self.batch.replace(sigma=np.array([row["sigma"]]))
            spots = np.ones((1, 1)) if self.walk.scales else spot * np.exp(logs + growth)[None]
            return np.asarray(
                self.model.local_variance(batch, np.array([step.start]), np.array([step.start + step.dt]), spots)[0]
            )

        return Move(step.start, step.dt, normals, stream, self.settings.scheme, local_variance)

    def _block(self, payoff: Payoff, spots: Matrix, number: int, size: int, tilt: float = 0.0) -> _Block:
        """Shows the payoff one block of paths from each of the spots, which is a single one unless paths scale."""
        settings, block = self.settings, self.settings.first_block + number
        assets = [Paths(np.zeros(size), [np.full(size, x, float) for x in self.walk.start(row)]) for row in self.rows]
        source = draws(settings.sampling, self.drivers, self.durations, size, settings.seed, block, settings.mirrored)
        now, motion, spared = Now(spots, 1.0, assets[0]), np.zeros(1), np.zeros(1)

        def seen(step: _Step) -> Now:
            growth = sum(
                weight * np.exp(one.logs + step.growth) for weight, one in zip(self.weights, assets, strict=True)
            )
            return Now(spots * growth, step.discount, assets[0])

        for _ in range(dates_passed(self.instrument, self.batch) * (self.instrument not in (*_EARLY, "barrier"))):
            payoff.on_date(now)
        for left, step in zip(range(len(self.steps), 0, -1), self.steps, strict=True):
            normals = next(source) if step.dt > 0 else []
            if normals and len(self.rows) > 1:
                normals = list(np.einsum("ij,jp->ip", self.mixing, normals))
            if normals and tilt:
                share = math.sqrt(step.dt / self.row["t"])
                normals[0], motion = normals[0] + tilt * share, motion + share * normals[0]
            if normals and settings.reduction == "conditioning":
                normals[0] = np.zeros(size)
            for at, (row, paths) in enumerate(zip(self.rows, assets, strict=True)):
                own = normals[at * self.walk.drivers :]
                move = self._move(step, spots.flat[0], own, Stream(size, settings.seed, block, left), row)
                if normals:
                    self.walk.step(row, paths, move)
            if normals and settings.reduction == "conditioning":
                spared = spared + assets[0].noise
            if self.watched and normals:
                payoff.on_step(now, now := seen(step), move)
            if step.dividend:
                before = seen(step)
                share = np.log(np.maximum(1 - step.dividend / before.spots[0], math.exp(ABSORBED)))
                for paths in assets:
                    paths.logs, paths.diffusion = np.maximum(paths.logs + share, ABSORBED), 0.0
                if self.watched:
                    payoff.on_step(before, now := seen(step), move)
            if step.is_date:
                payoff.on_date(now := seen(step))
        return _Block(now, np.exp(-tilt * motion - tilt**2 / 2), spared)

    def _payoffs(self, spots: Matrix) -> Callable[[], Payoff]:
        if self.instrument not in _EARLY:
            return lambda: PAYOFFS[self.instrument](self.batch, spots)
        recorder, size = (
            Recorder(self.batch, spots),
            min(PATHS[self.accuracy] // 2, MOST_PILOT_NUMBERS / len(self.steps)),
        )
        rules = recorder.rules(self._block(recorder, spots, PILOT, 2 ** int(math.log2(size))).last)
        return lambda: Exerciser(self.batch, spots, rules)

    def _tilt(self) -> float:
        """Of the first normals' sum, that takes the paths to a strike that is out of the money."""
        spot, sign = self.batch["spot"][:, None], self.row["sign"]
        plain, tilted = (
            np.log(self._block(Payoff(self.batch, spot), spot, PILOT, 1024, tilt).last.spots) for tilt in (0, sign)
        )
        reach, gap = abs(np.mean(tilted - plain)), sign * (np.log(self.row["strike"]) - np.median(plain))
        in_money_units = self.instrument not in ("forward_start", "cliquet", "variance_swap", "power", "lookback")
        return float(sign * np.clip(gap / max(reach, 1e-9), 0, STEEPEST_TILT)) * in_money_units

    def _controls(self, spots: Vector) -> list[tuple[Callable[[Payoff, Now], Matrix], Vector]]:
        """Each with its mean: the spot itself, a European, and for an arithmetic Asian the geometric one."""
        batch, last, controls = self.batch, self.steps[-1], []
        if self.settings.reduction not in ("auto", "control") or self.pays or not self.row["t"]:
            return []
        if self.walk.has_forward(self.row):
            controls.append((lambda _, now: now.spots, spots * math.exp(last.growth)))
        moves = spot_moves(spots / self.row["spot"], [0])
        if (european := self.exact("european")) and self.instrument in (*_EARLY, "barrier", "asian", "lookback"):
            strike = batch["spot"] if self.row.get("lookback_type") else batch["strike"]
            mean = european.revalue(batch.replace(strike=strike), moves, "standard")[0]
            controls.append((lambda payoff, now: now.discount * payoff.gain(now.spots, strike), mean))
        curved = any(has(batch, name)[0] for name in ("rates", "yields", "vols"))
        if self.instrument == "asian" and not (self.row["average"] or curved) and (asian := self.exact("asian")):
            controls.append((Asian.geometric, asian.revalue(batch.replace(average=np.ones(1)), moves, "standard")[0]))
        return [control for control in controls if np.isfinite(control[1]).all()]

    def _samples(self, spots: Vector, size: int) -> Iterator[tuple[Stack, float]]:
        """Each block's variates, and its mean spot at expiry as a share of the forward."""
        column, controls, payoffs = spots[:, None], self._controls(spots), self._payoffs(spots[:, None])
        tilt = self._tilt() if self.settings.reduction == "importance" else 0.0
        for number in range(max(-(-self.settings.paths // size), REPLICATES * self.settings.even)):
            last, weights, spared = self._block(payoff := payoffs(), column, number, size, tilt)
            values = (
                conditional(payoff, last, spared) if self.settings.reduction == "conditioning" else payoff.value(last)
            )
            variates = [values * weights, *(control(payoff, last) - mean[:, None] for control, mean in controls)]
            share = float(np.mean(last.spots[0] * weights * np.exp(spared / 2 - self.steps[-1].growth)) / spots[0])
            yield np.stack([np.broadcast_to(one, (len(spots), size)) for one in variates], axis=1), share

    def _needs_the_forward(self) -> bool:
        """Whether the payoff grows with a spot whose mean is the forward, as with much variance few paths show."""
        if self.instrument in ("digital", "cliquet", "variance_swap") or self.row.get("power", 1) < 1:
            return False
        if self.instrument == "barrier":
            _, (upper,), (knocks_in,) = barriers(self.batch)
            if upper < np.inf and not knocks_in:
                return False
        has_forward = self.model.log_moments or self.model.is_martingale(self.batch)[0]
        floats = self.instrument == "forward_start" or self.row.get("lookback_type")  # so a put grows too
        return bool(has_forward and not self.pays and (self.row["sign"] > 0 or floats))

    def _least(self, spots: Vector) -> Vector:
        """A rule of exercise that is fitted to paths can do worse than never exercising, or than doing so at once."""
        least = Payoff(self.batch, spots).gain(spots) * (self.instrument == "american")
        if self.instrument in _EARLY and not self.pays and (european := self.exact("european")):
            least = np.fmax(
                least, european.revalue(self.batch, spot_moves(spots / self.row["spot"], [0]), "standard")[0]
            )
        return least

    def run(self, spots: Vector) -> Estimates:
        if len(spots) > 1 and (not self.walk.scales or self.pays or self.instrument in _EARLY):
            return Estimates(*np.hstack([self.run(spots[at : at + 1]) for at in range(len(spots))]))
        settings, size = self.settings, self.settings.block_size(self.drivers * len(self.durations))
        tally, fewest = Tally(settings.mirrored, settings.even), REPLICATES if settings.even else 4
        seen = 0.0
        with np.errstate(all="ignore"):  # what overflows is refused below
            for blocks, (samples, share) in enumerate(self._samples(spots, size), 1):
                tally.add(samples)
                seen += share
                if settings.target and blocks >= fewest and not tally.result()[1].max() > settings.target:
                    break
            price, error = tally.result()
        if self.instrument not in ("cliquet", "variance_swap"):
            price = np.maximum(price, self._least(spots))
        inflated = not self.walk.scales and seen > blocks / LEAST_SEEN  # by steps that overshoot zero and stop there
        if inflated or (seen < LEAST_SEEN * blocks and self._needs_the_forward()):
            price[:] = np.nan
        price[error > (settings.target or np.inf)] = np.nan
        return Estimates(price, error, np.full(len(spots), float(blocks * size)))
