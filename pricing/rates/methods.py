"""The ways to price a checked batch of one instrument on rates: the model's formula, or a simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NoReturn

import numpy as np

from pricing.batch import BASIS_POINT, POINT, Accuracy, Batch, Estimates, Greeks, Method
from pricing.errors import PricingError, unknown
from pricing.instruments import REDUCTIONS
from pricing.kernels.jit import Vector
from pricing.methods.simulation.settings import Settings
from pricing.rates.contracts import Discount
from pricing.rates.implied import Implied, implied_volatility
from pricing.rates.instruments import OPTIONS, RATE_TERMS_OF, Claims, claims
from pricing.rates.jamshidian import paying, payments
from pricing.rates.models.black import BLACK, BLACK_ON_BONDS
from pricing.rates.models.model import RateModel, Values, along
from pricing.rates.models.normal import NORMAL
from pricing.rates.quoted import Array
from pricing.rates.simulation import simulated
from pricing.simulation.sources import EVEN, SAMPLINGS

MONTE_CARLO, CLOSED_FORM = "monte_carlo", "closed_form"
VOLATILITY_BUMP = 0.01  # as a share of each volatility
MOST_PERIODS_AT_ONCE = 2**13
OFF_TARGET = "the paths that may be taken do not reach target_error"


@dataclass(frozen=True)
class Rows:
    """Rows with one curve, one set of loadings and equally many periods."""

    model: RateModel
    instrument: str
    batch: Batch

    @classmethod
    def of(cls, model: RateModel, instrument: str, batch: Batch, most: int = 0) -> Iterator[tuple[Array, "Rows"]]:
        keys = batch["periods"].astype(np.int64)
        for name in ("rates", "loadings"):
            keys *= len(batch) + 1
            for place, (_, rows) in enumerate(batch.holding(name), 1):
                keys[rows] += place
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else ():
            size = most or max(MOST_PERIODS_AT_ONCE // max(int(batch["periods"][rows[0]]), 1), 1)
            for own in (rows[first : first + size] for first in range(0, len(rows), size)):
                yield own, cls(model, instrument, batch.take(own))

    def values(self, rows: Array | slice | int = slice(None)) -> Values:
        loadings = self.batch.columns.get("loadings", [None])[0]
        extra = {} if loadings is None else {"loadings": loadings.entries}
        return {name: self.batch[name][rows] for name in self.model.names} | extra

    def discount(self, rows: Array | slice | int = slice(None)) -> Discount:
        """For times whose first axis runs along these rows."""
        if not self.model.takes_curve:
            return lambda times: self.model.discount(self.values(rows), times)
        if (curve := self.batch.columns.get("rates", [None])[0]) is not None:
            return lambda times: np.exp(-curve.total(times))
        return lambda times: np.exp(-along({"r": self.batch["r"][rows]}, ["r"], times)[0] * times)

    @property
    def claims(self) -> Claims:
        return claims(self.instrument, self.batch.columns, self.discount())

    def shifted(self, rows: Array | int) -> tuple[Claims, Discount]:
        """With `rate_shift` added to every zero rate. A model's own curve cannot move, so there the payments do."""
        own, discount, shift = self.claims, self.discount(rows), self.batch.optional("rate_shift")
        if not shift.any():
            return own, discount
        if self.model.takes_curve:
            return own, lambda times: discount(times) * np.exp(-shift[0] * times)
        options, sizes = paying(own.options, payments(own.options) * np.exp(-shift[0] * own.options.times))
        amounts = own.amounts * np.exp(-shift[0] * own.times)
        return own._replace(
            amounts=amounts, options=options, sizes=own.sizes * sizes.reshape(own.sizes.shape)
        ), discount

    def by_formula(self, accuracy: Accuracy) -> Vector:
        own, discount = self.shifted(np.arange(len(self.batch)))
        prices = (own.amounts * discount(own.times)).sum(axis=1) if own.times.size else np.zeros(len(self.batch))
        if own.sizes.size:
            each = self.model.swaptions(self.values(own.owners), own.options, self.shifted(own.owners)[1], accuracy)
            prices += (own.sizes * each.reshape(own.sizes.shape)).sum(axis=1)
        return np.asarray(prices)


@dataclass(frozen=True)
class Pricer:
    model: RateModel
    instrument: str
    simulates: bool

    def estimate(self, batch: Batch, accuracy: Accuracy) -> Estimates:
        out, notional = np.zeros((3, len(batch))), batch["notional"]
        batch = batch.replace(target_error=batch["target_error"] / np.maximum(np.abs(notional), 1e-100))
        with np.errstate(all="ignore"):
            for rows, own in Rows.of(self.model, self.instrument, batch, most=self.simulates):
                if self.simulates:
                    settings = Settings.of(own.batch, accuracy)
                    out[:, rows[0]] = simulated(self.model, own.values(0), *own.shifted(0), settings, accuracy)
                else:
                    out[0, rows] = own.by_formula(accuracy)
            return Estimates(
                np.where(np.isfinite(out[0]), out[0] * notional, np.nan), out[1] * np.abs(notional), out[2]
            )

    def price(self, batch: Batch, accuracy: Accuracy) -> Vector:
        return self.estimate(batch, accuracy).price

    def greeks(self, batch: Batch, accuracy: Accuracy) -> Greeks:
        """Vega and rho alone, with the strike held, and on the price's own paths."""
        found, none = self.estimate(batch, accuracy), np.full(len(batch), np.nan)
        batch = batch.replace(paths=found.paths, target_error=np.zeros(len(batch)))
        if "strike_offset" in batch.columns:
            strike = self.forwards(batch) + batch["strike_offset"]
            batch = batch.replace(strike=np.where(np.isnan(batch["strike"]), strike, batch["strike"]))
        rising, falling = (
            self.price(batch.replace(rate_shift=np.full(len(batch), way * BASIS_POINT)), accuracy) for way in (1, -1)
        )
        rho = np.where(np.isnan(falling), rising - found.price, (rising - falling) / 2) * POINT / BASIS_POINT
        return Greeks(found.price, none, none, self._vega(batch, accuracy), none, rho)

    def _vega(self, batch: Batch, accuracy: Accuracy) -> Vector:
        """All the volatilities grow by the same amount."""
        if self.model.takes_curve and self.instrument not in OPTIONS:
            return np.zeros(len(batch))
        sigmas = np.array([batch[name] for name in self.model.volatilities])
        least = np.fmin.reduce(np.abs(sigmas))
        up = np.maximum(least * (VOLATILITY_BUMP if self.simulates else VOLATILITY_BUMP / 20), 1e-7)
        down = np.minimum(up, least)
        higher, lower = (
            self.price(batch.replace(**dict(zip(self.model.volatilities, moved, strict=True))), accuracy)
            for moved in (sigmas + np.copysign(up, sigmas), sigmas - np.copysign(down, sigmas))
        )
        return np.asarray((higher - lower) / (up + down) * POINT)

    def forwards(self, batch: Batch) -> Vector:
        out = np.full(len(batch), np.nan)
        with np.errstate(all="ignore"):
            for rows, own in Rows.of(self.model, self.instrument, batch) if "strike_offset" in batch.columns else ():
                out[rows] = own.claims.forward
        return out

    def implied(self, quote: Literal["black", "normal"], batch: Batch, prices: Vector, shift: Vector) -> Implied:
        """One volatility for all of a row's options."""
        sigma, outcome = np.empty((2, len(batch)))
        with np.errstate(all="ignore"):
            for rows, own in Rows.of(self.model, self.instrument, batch):
                found = own.claims
                live = found.sizes.ravel() > 0
                sure = (found.amounts * own.discount()(found.times)).sum(axis=1) if found.times.size else 0
                owners, left = found.owners[live], prices[rows] / own.batch["notional"] - sure
                sigma[rows], outcome[rows] = implied_volatility(
                    quote,
                    found.options.take(live),
                    left,
                    own.discount(owners),
                    shift[rows][owners] * (quote == "black"),
                    owners,
                )
        return Implied(sigma, outcome)

    def faults(self, batch: Batch) -> dict[int, str]:
        reduction, sampling = (
            np.take(REDUCTIONS, np.nan_to_num(batch["reduction"]).astype(int)),
            np.take(SAMPLINGS, np.nan_to_num(batch["sampling"]).astype(int)),
        )
        wrong = {
            "models of rates have only the scheme auto": batch["scheme"] > 0,
            "models of rates have the reductions auto, none and antithetic": ~np.isin(reduction, REDUCTIONS[:3]),
            "antithetic paths need a pseudo-random sampling": (reduction == "antithetic") & np.isin(sampling, EVEN),
        }
        return {row: cause for cause, rows in wrong.items() for row in np.flatnonzero(rows & self.simulates).tolist()}

    @property
    def method(self) -> Method:
        name = MONTE_CARLO if self.simulates else _formula(self.model, self.instrument)
        estimate, failure = self.estimate if self.simulates else None, self.model.failure
        return Method(name, self.price, self.greeks, _no_spot, faults=self.faults, failure=failure, estimate=estimate)


def _no_spot(*_: object) -> NoReturn:
    raise PricingError("an instrument on rates has no spot to move")


def _formula(model: RateModel, instrument: str) -> str:
    return model.method if instrument in OPTIONS and instrument not in (model.exact_for or ()) else CLOSED_FORM


def find_pricer(model: RateModel, instrument: str, name: str = "auto") -> Pricer:
    """`auto` simulates where the formula is an approximation."""
    if instrument not in RATE_TERMS_OF:
        raise PricingError(f"under {model.name}: {unknown('instrument', instrument, RATE_TERMS_OF)}")
    if instrument == "bond_option" and model is NORMAL:
        raise PricingError("normal is a model of a contract's rate; for a bond_option use black or ho_lee")
    formula = _formula(model, instrument)
    names = ("auto", formula, MONTE_CARLO)
    if name not in (*names, model.method) and (name, formula) != (CLOSED_FORM, "jamshidian"):
        raise PricingError(f"for a {instrument} under {model.name}: {unknown('method', name, names)}")
    is_rough = model.exact_for is not None and formula != CLOSED_FORM
    model = BLACK_ON_BONDS if model is BLACK and instrument == "bond_option" else model
    return Pricer(model, instrument, name == MONTE_CARLO or (name == "auto" and is_rough))
