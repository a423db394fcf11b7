"""What a grid needs to know of a contract, and the walk from its payoff back to today that all grids share."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pricing.batch import Batch
from pricing.instruments import Flags, barriers, has_dates
from pricing.kernels.grids import events
from pricing.kernels.jit import Indices, Matrix, Vector
from pricing.methods.grids.stencils import positive_part, positive_share
from pricing.methods.grids.timeline import Leg, legs_of
from pricing.models.model import Model

ON_A_BARRIER = 1e-12


class Size(NamedTuple):
    """The cells and steps of the coarsest grid, and how many times finer this one is."""

    nodes: int
    steps: int
    factor_nodes: int = 0
    scale: int = 1


class Profiles(NamedTuple):
    """Today's values against the spot, a row for each claim."""

    spots: Matrix
    values: Matrix

    @classmethod
    def unknown(cls) -> "Profiles":
        return cls(np.arange(4.0)[None], np.full((1, 4), np.nan))


@dataclass(frozen=True)
class Claims:
    """Any barriers knock out. The batch may have `cash`, which is taken off the payoff."""

    model: Model
    instrument: str
    batch: Batch
    least_spot: Vector  # of those at which values are wanted
    most_spot: Vector

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, rows: Indices | slice) -> "Claims":
        return Claims(self.model, self.instrument, self.batch.take(rows), self.least_spot[rows], self.most_spot[rows])

    @functools.cached_property
    def legs(self) -> list[Leg]:
        return legs_of(self.instrument, self.batch, self.model.surface)

    @functools.cached_property
    def barriers(self) -> tuple[Vector, Vector]:
        return (
            barriers(self.batch)[:2]
            if self.instrument == "barrier"
            else (np.zeros(len(self)), np.full(len(self), np.inf))
        )

    @functools.cached_property
    def walls(self) -> tuple[Vector, Vector]:
        """The barriers that are always watched."""
        always = ~has_dates(self.instrument, self.batch)
        return np.where(always, self.barriers[0], 0), np.where(always, self.barriers[1], np.inf)

    @property
    def has_walls(self) -> Flags:
        return (self.walls[0] > 0) | (self.walls[1] < np.inf)

    @property
    def row(self) -> dict[str, float]:
        return {name: column[0] for name, column in self.batch.columns.items()}

    def gain(self, spots: Matrix) -> Matrix:
        """From exercise, negative out of the money."""
        return self.batch["sign"][:, None] * (spots - self.batch["strike"][:, None])

    def knocked_out(self, spots: Matrix) -> Flags:
        low, high = (wall[:, None] for wall in self.walls)
        return np.asarray((spots <= low * (1 + ON_A_BARRIER)) | (spots >= high * (1 - ON_A_BARRIER)))

    def with_rebates(self, spots: Matrix, values: Matrix) -> Matrix:
        if self.instrument != "barrier":
            return values
        return np.where(self.knocked_out(spots), self.batch["rebate"][:, None], values)

    def payoff(self, spots: Matrix, fourth_order: bool = False) -> Matrix:
        if self.instrument == "digital":
            return positive_share(self.gain(spots))
        return positive_part(self.gain(spots), fourth_order) - self.batch.optional("cash")[:, None]

    def watched(self, spots: Matrix, values: Matrix, is_date: Flags) -> Matrix:
        """After its barriers are looked at, on one of their dates."""
        low, high = (np.log(np.clip(one, 1e-300, 1e300))[:, None] for one in self.barriers)
        logs, rebate = np.log(spots), self.batch["rebate"][:, None]
        alive = np.maximum(positive_share(logs - low) + positive_share(high - logs) - 1, 0)
        return np.where((is_date & ~self.has_walls)[:, None], rebate + alive * (values - rebate), values)

    def before(self, leg: Leg, spots: Matrix, values: Matrix) -> Matrix:
        """From just after the leg's end to just before it."""
        values, chance = np.ascontiguousarray(values), leg.is_date & (self.instrument == "bermudan")
        if self.instrument == "barrier" and leg.is_date.any():
            values = self.watched(spots, values, leg.is_date)
        if leg.dividend.any():
            events.undo_dividend(spots, leg.dividend, self.walls[0], np.empty((4, spots.shape[1])), values)
            values, chance = (
                self.with_rebates(spots, values),
                chance | (leg.dividend > 0) & (self.instrument == "american"),
            )
        if chance.any():
            events.exercise(spots, self.batch["sign"] * chance, self.batch["strike"].copy(), values)
        return values


class Lattice(Protocol):
    """Its values are lines along the spot: one for each claim, or several for a single claim."""

    def spots(self, leg: Leg) -> Matrix:
        """At the leg's end. One line may stand for all."""

    def payoff(self, spots: Matrix) -> Matrix: ...

    def back(self, values: Matrix, leg: Leg) -> Matrix:
        """From the leg's end to its start."""

    def today(self, values: Matrix) -> Profiles: ...


def roll_back(claims: Claims, lattice: Lattice) -> Profiles:
    *earlier, last = claims.legs
    spots = lattice.spots(last)
    values = lattice.payoff(spots)
    if claims.instrument == "barrier":
        values = claims.with_rebates(spots, claims.watched(spots, values, last.is_date))
    values = lattice.back(values, last)
    for leg in reversed(earlier):
        values = lattice.back(claims.before(leg, lattice.spots(leg), values), leg)
    return lattice.today(values)
