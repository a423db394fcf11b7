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
# benchmarks/methods.py measures these. Their cost depends far more on the law than on the accuracy.
_CLASSIC = {
    "fft": Cost(2e-3, 1e-6),
    "frfft": Cost(3e-3, 1e-6),
    "cos": Cost(1e-3, 1e-5),
    "lewis_black": Cost(1e-3, 1e-5),
    "lewis_asymptotic": Cost(1.5e-3, 2e-5),
    "exponential_fitting": Cost(1e-3, 2e-5),
    "saddlepoint": Cost(2e-3, 5e-6),
    **dict.fromkeys(("corrado_su_3", "corrado_su", "rubinstein"), Cost(1e-3, 3e-7)),
}
_UNMEASURED = Cost(1e-4, 1e-4)
_AUTO = {(model.name, instrument): method.name for model, instrument, method in reversed(TABLE)}
_FACTORS = {"fast": 0.5, "standard": 1, "high": 8}


def cost(model: str, instrument: str, accuracy: Accuracy, named: str = "auto") -> Cost:
    if named in _CLASSIC:
        return _CLASSIC[named]
    method = named if named in _AT_STANDARD else _AUTO.get((model, instrument))
    return _BOOKKEEPING if method is None else _AT_STANDARD.get(method, _UNMEASURED).times(_FACTORS[accuracy])
