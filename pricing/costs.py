"""Roughly what pricing costs on one core. Only the size of tasks depends on it, never a price."""

from typing import NamedTuple

from pricing.batch import Accuracy
from pricing.catalogue import TABLE

PRICES_FOR_GREEKS = 7


class Cost(NamedTuple):
    """Seconds for a contract's first price, and for each further spot."""

    price: float
    scenario: float

    def times(self, factor: float) -> "Cost":
        return Cost(self.price * factor, self.scenario * factor)


_BOOKKEEPING = Cost(2e-7, 4e-9)
_AT_STANDARD = {"closed_form": _BOOKKEEPING, "boundary_integral": Cost(3e-6, 3e-8), "lewis": Cost(6e-6, 3e-8)}
_UNMEASURED = Cost(1e-4, 1e-4)
_AUTO = {(model.name, instrument): method.name for model, instrument, method in reversed(TABLE)}
_FACTORS = {"fast": 0.5, "standard": 1, "high": 8}


def cost(model: str, instrument: str, accuracy: Accuracy) -> Cost:
    method = _AUTO.get((model, instrument))
    return _BOOKKEEPING if method is None else _AT_STANDARD.get(method, _UNMEASURED).times(_FACTORS[accuracy])
