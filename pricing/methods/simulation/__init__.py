"""The method `monte_carlo`: a model's step, a source of draws and a payoff, combined by one engine."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pricing.batch import DAY, Accuracy, Batch, Estimates, Method
from pricing.instruments import FEATURES, TERMS_OF, barriers, has_dates
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.methods.bumps import Bumped
from pricing.methods.simulation.engine import Simulation
from pricing.methods.simulation.settings import unsuited
from pricing.models.model import Model

MOST_SPOTS, SPOTS_PER_DEVIATION = 33, 3
USUAL_VOLATILITY = 0.15
OFF_TARGET = (
    "the paths that one task may take do not reach target_error, or the payoff's mean is infinite or rests on paths too"
    " rare to draw"
)


def _next_date(simulation: Simulation) -> float:
    first = next(at for at, step in enumerate(simulation.steps) if step.is_date)
    return sum(step.dt for step in simulation.steps[: first + 1])


@dataclass(frozen=True)
class MonteCarlo:
    """Every price of a row takes the same random numbers, so that differences of them have little noise."""

    model: Model
    instrument: str
    exact: Callable[[str], Method | None]  # the model's method for an instrument, if that needs no grid or paths

    def method(self) -> Method:
        bumped = Bumped(self.model, self.revalue, spot_step=0.03, horizon=self._horizon)
        return Method(
            "monte_carlo",
            bumped.price,
            lambda batch, accuracy: bumped.greeks(self._with_fixed_paths(batch, accuracy), accuracy),
            self.revalue,
            frozenset(FEATURES),
            lambda batch: unsuited(self.model, self.instrument, batch),
            OFF_TARGET,
            self.estimate,
        )

    def _simulations(self, batch: Batch, accuracy: Accuracy) -> Iterator[Simulation]:
        for row in range(len(batch)):
            yield Simulation(self.model, self.instrument, batch.take(slice(row, row + 1)), accuracy, self.exact)

    def _horizon(self, batch: Batch) -> Vector:
        """A cliquet forgets today's spot at its next reset."""
        if self.instrument != "cliquet":
            return batch["t"]
        return np.array([_next_date(one) for one in self._simulations(batch, "fast")])

    def _width(self, simulation: Simulation) -> float:
        """Of the log spots around today's in which most scenarios and the nearest kink lie."""
        row = simulation.row
        kinks = [(row["t"], row["strike"])]
        if self.instrument == "cliquet":
            kinks = [(_next_date(simulation), row["strike"] * row["last_fixing"])]
        elif self.instrument == "barrier" and has_dates("barrier", simulation.batch)[0]:
            kinks += [(_next_date(simulation), level) for level in np.ravel(barriers(simulation.batch)[:2])]
        times, levels = np.array(kinks).T
        with np.errstate(divide="ignore"):
            distances = np.abs(np.log(levels / row["spot"]))
        return float(np.min(USUAL_VOLATILITY * np.sqrt(times.clip(DAY)) + distances.clip(0, 0.1)))

    def estimate(self, batch: Batch, accuracy: Accuracy) -> Estimates:
        found = [one.run(one.batch["spot"]) for one in self._simulations(batch, accuracy)]
        return Estimates(*np.reshape(found, (len(batch), len(Estimates._fields))).T.copy())

    def _with_fixed_paths(self, batch: Batch, accuracy: Accuracy) -> Batch:
        """As many as today's price takes to reach its target."""
        if not (aiming := batch.optional("target_error") > 0).any():
            return batch
        paths, found = batch.optional("paths").copy(), self.estimate(batch.take(aiming), accuracy)
        paths[aiming], targets = found.paths, np.zeros(len(batch))
        targets[aiming] = np.where(np.isnan(found.price), batch["target_error"][aiming], 0)
        return batch.replace(paths=paths, target_error=targets)

    def revalue(self, batch: Batch, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        spots = batch["spot"][:, None] * moves.factors[moves.series]
        rows = zip(self._simulations(self._with_fixed_paths(batch, accuracy), accuracy), spots, strict=True)
        return np.reshape([self._at(simulation, own) for simulation, own in rows], spots.shape)

    def _at(self, simulation: Simulation, spots: Vector) -> Vector:
        """Many spots are read off a spline, with a piece on each side of a barrier that is always watched."""
        from scipy.interpolate import CubicSpline

        batch, (distinct, places) = simulation.batch, np.unique(spots, return_inverse=True)
        if len(distinct) <= MOST_SPOTS or batch["t"][0] == 0:
            parts = np.array_split(distinct, -(-len(distinct) // MOST_SPOTS))
            return np.concatenate([simulation.run(part).price for part in parts])[places]
        watched = self.instrument == "barrier" and not has_dates("barrier", batch)[0]
        walls = np.ravel(barriers(batch)[:2]) if watched else np.array([0, np.inf])
        out, sides = np.empty(len(distinct)), (distinct > walls[0]).astype(int) + (distinct >= walls[1])
        width = self._width(simulation)
        for side in np.unique(sides):
            own = distinct[sides == side]
            scores = np.arcsinh(np.log(own / batch["spot"][0]) / width)
            count = min(int(2 * SPOTS_PER_DEVIATION * np.ptp(scores)) + 4, MOST_SPOTS)
            nodes = (
                own
                if len(own) <= count
                else batch["spot"] * np.exp(width * np.sinh(np.linspace(scores[0], scores[-1], count)))
            )
            nodes[[0, -1]] = own[[0, -1]]
            prices = simulation.run(nodes).price
            out[sides == side] = (
                prices if nodes is own else CubicSpline(nodes, prices)(own) if np.isfinite(prices).all() else np.nan
            )
        return out[places]


def simulated_instruments(model: Model) -> list[str]:
    """A basket's components differ in sigma, and are correlated through their one normal."""
    if not model.walk:
        return []
    has_baskets = model.walk.drivers == 1 and model.walk.scales and "sigma" in model.names
    return [name for name in TERMS_OF if has_baskets or name != "basket"]
