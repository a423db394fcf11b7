"""Tails and densities at strikes too far out for Lewis's integral, from those of a root of the spot.

That the spot ends below a strike is the same event as that its root ends below the strike's, which is far nearer.
"""

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.fourier import FARTHEST, Slices
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.options import SpotMoves
from pricing.kernels.transform import DENSITY, NUDGE, TAIL, TAIL_BY_VOL
from pricing.methods.payoffs import Excesses
from pricing.models.laws import raw_moments

ROOT = 1 / 16


def falling_back_on_a_root(excesses: Excesses) -> Excesses:
    """For the slices of digitals, which all have one stretch."""

    def of_the_root(slices: Slices, label: int, quantity: int, x: Vector, accuracy: Accuracy) -> Vector:
        tables = [table[[label]] for table in (slices.parameters, slices.nudged, slices.twice_nudged)]
        powers = slices.origin + slices.stretch[label] * np.array([0, 1 - ROOT, 1])
        start, near, end = raw_moments(slices.address, np.vstack(tables), np.tile(powers, (3, 1))).real.T
        offset, once, twice = end - near - ROOT * (end - start)  # each law is centred on its own mean
        stretch, labels = ROOT * slices.stretch[[label]], np.zeros(1, np.int64)
        own = Slices(slices.address, powers[1], stretch, tables[0], tables[1], tables[2], labels)
        moves = SpotMoves(np.ones((1, len(x))), ROOT * x[None], labels)

        def at(wanted: int) -> Vector:
            return np.asarray(excesses(own, wanted, np.array([offset]), moves, accuracy)[0])

        if quantity == TAIL:
            return np.asarray(at(TAIL) + np.heaviside(-(offset + ROOT * x), 0.5) - 1)
        if quantity == DENSITY:
            return ROOT * at(DENSITY)
        return np.asarray(at(TAIL_BY_VOL) - at(DENSITY) * (4 * once - twice - 3 * offset) / (2 * NUDGE))

    def either(slices: Slices, quantity: int, moneyness: Vector, moves: SpotMoves, accuracy: Accuracy) -> Matrix:
        out = excesses(slices, quantity, moneyness, moves, accuracy)
        for row in np.flatnonzero(np.isnan(out.sum(axis=1))):
            x = moneyness[row] + moves.log_factors[moves.series[row]]
            if (far := np.isnan(out[row]) & (x < -FARTHEST)).any():
                with np.errstate(invalid="ignore"):  # a shift may leave the spot no mean
                    out[row, far] = of_the_root(slices, slices.labels[row], quantity, x[far], accuracy)
        return out

    return either
