"""A surrogate's file, and its volatilities."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from closebell.errors import InputError
from pricing.batch import Batch
from pricing.inputs import checked
from pricing.methods.sabr import domain
from pricing.methods.sabr.smile import Smile
from pricing.methods.sabr.surrogate import Surrogate, shipped
from pricing.models.sabr import SABR


def load(path: Path | str | None = None) -> Surrogate:
    """With no path, the one that the method `surrogate` uses."""
    try:
        return shipped() if path is None else Surrogate.from_json(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"the weights cannot be read: {getattr(error, 'strerror', error)}", path) from None


def save(surrogate: Surrogate, path: Path) -> None:
    try:
        path.write_text(surrogate.to_json(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"the weights cannot be written: {error.strerror}", path) from None


def volatility(
    surrogate: Surrogate,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    t: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    nu: ArrayLike,
    rho: ArrayLike,
) -> NDArray[np.float64]:
    """Black's, broadcast. An input out of range or outside the domain, or a negative result, is an InputError."""
    given = {"spot": forward, "strike": strike, "t": t, "alpha": alpha, "beta": beta, "nu": nu, "rho": rho}
    batch, found = checked(SABR, "european", Batch.of(**given, sign=1, r=0, q=0).columns)
    smile = Smile("the surrogate", surrogate.deviation, domain.outside)
    if found := found or smile.faults(batch, density=False):  # trees are flat between their steps
        raise InputError(f"at number {min(found)}: {found[min(found)]}")
    return smile.volatility(batch).reshape(np.broadcast(*given.values()).shape)
