"""All the quotes at several sets of parameters, in one call."""

import functools
from collections.abc import Callable

import numpy as np

from pricing.batch import Accuracy, Batch, no_moves
from pricing.calibration.targets import Targets
from pricing.catalogue import TABLE, find_method
from pricing.costs import cost
from pricing.kernels import fourier
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.transform import VALUE
from pricing.methods.grids import default_grid, offers
from pricing.methods.grids.forward import Forward
from pricing.models.model import Model

# Of the forward. A fit differences its prices, so even a fast one needs more digits than a fast price has.
TOLERANCES: dict[Accuracy, float] = {"fast": 1e-9, "standard": 1e-10, "high": 1e-12}
# Of the forward equation's grid. One that is refined to a tolerance would put steps in the objective.
LEVELS: dict[Accuracy, int] = {"fast": 1, "standard": 2, "high": 3}
SOLVE_SHARES: dict[Accuracy, float] = {"fast": 0.06, "standard": 0.15, "high": 1}  # of the cost of a standard price

Pricer = Callable[[Matrix], Matrix]  # from rows of parameters to rows of prices, NaN where there is none


def european_methods(model: Model) -> list[str]:
    return [method.name for one, instrument, method in TABLE if one is model and instrument == "european"]


def fitting_method(model: Model, wanted: str = "auto", scouting: bool = False) -> str:
    """The job's method if the model has it, and else the model's own. Scouting is the search for the right valley."""
    name = find_method(model, "european", wanted if wanted in european_methods(model) else "auto").name
    if model.of_forward and name in ("pde", "forward"):  # the same PDE, solved once for all of an expiry's strikes
        return "hagan" if scouting else "forward"
    return name


def evaluation_seconds(model: Model, method: str, accuracy: Accuracy, expiries: int, quotes: int) -> float:
    """Roughly, for the prices of all the quotes."""
    if method == "forward":
        solves = expiries if model.of_forward else 2
        return solves * SOLVE_SHARES[accuracy] * cost(model.name, "european", "standard", on_grid=True).price
    each = cost(model.name, "european", accuracy, method)
    by_row = any(offer.name == method and "european" in offer.instruments for offer in offers(model))
    return (quotes if by_row else expiries) * each.price + quotes * each.scenario


def _at(model: Model, targets: Targets, values: Matrix) -> Batch:
    return Batch.of(**targets.batch.columns, **dict(zip(model.names, values.T[:, :, None], strict=True)))


def by_method(model: Model, targets: Targets, accuracy: Accuracy, method: str = "auto") -> Pricer:
    price = find_method(model, "european", fitting_method(model, method)).price
    return lambda values: price(_at(model, targets, values), accuracy).reshape(len(values), -1)


def refusal(model: Model, targets: Targets, values: Vector, method: str = "auto") -> str:
    """Why the method does not suit all the quotes at these parameters; empty if it does."""
    batch = _at(model, targets, values[None])
    if not (faults := find_method(model, "european", fitting_method(model, method)).faults(batch)):
        return ""
    row, best = min(faults), ", ".join(f"{name} = {value:.4g}" for name, value in zip(model.names, values, strict=True))
    quote = f"the strike {targets.strike[row]:g} at t = {targets.t[row]:.4g}"
    return f"at the best fit ({best}) {len(faults)} of {len(targets)} quotes are refused; for {quote}, {faults[row]}"


def pricer(model: Model, targets: Targets, accuracy: Accuracy, method: str = "auto") -> Pricer:
    """Smooth in the parameters."""
    if (method := fitting_method(model, method)) == "forward":
        price_at = Forward(default_grid(model, "european")).price_at
        return lambda values: price_at(_at(model, targets, values), LEVELS[accuracy]).reshape(len(values), -1)
    return _by_slices(model, targets, accuracy) if method == "lewis" else by_method(model, targets, accuracy, method)


def _by_slices(model: Model, targets: Targets, accuracy: Accuracy) -> Pricer:
    """They are laid out once, and not found anew in every call."""
    assert model.log_moments
    address, asset = model.log_moments.address, targets.discount * targets.forward
    times, expiry = np.unique(targets.t, return_inverse=True)

    @functools.cache
    def room(count: int) -> tuple[Matrix, Callable[[], Matrix]]:
        table, moneyness = np.empty((count, len(times), 1 + len(model.names))), np.tile(targets.moneyness, count)
        table[:, :, 0] = times
        rows, labels = table.reshape(count * len(times), -1), (expiry + len(times) * np.arange(count)[:, None]).ravel()
        slices = fourier.Slices(address, 0.0, np.ones(len(rows)), rows, rows, rows, labels)
        work, moves, out = fourier.workspace(slices, 1), no_moves(labels), np.empty((len(labels), 1))

        def excesses() -> Matrix:
            fourier.excesses(slices, VALUE, TOLERANCES[accuracy], moneyness, moves, work, out)
            return out.reshape(count, -1)

        return table, excesses

    def prices(values: Matrix) -> Matrix:
        table, excesses = room(len(values))
        table[:, :, 1:] = values[:, None]
        return np.asarray(targets.intrinsic - asset * np.minimum(excesses(), 0))

    return prices
