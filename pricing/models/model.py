"""What every model states about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pricing.batch import Batch


@dataclass(frozen=True)
class Quantity:
    """A named input and its valid range, ends included."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    # Sizes beyond which the value is perhaps, and almost surely, a percentage written where a decimal belongs.
    unusual: float = math.inf
    implausible: float = math.inf


@dataclass(frozen=True)
class Model:
    name: str
    parameters: tuple[Quantity, ...]
    shift_volatility: Callable[[Batch, float], Batch]  # what a stress scenario and vega move
