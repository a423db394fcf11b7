"""The one table of which method serves which model and instrument."""

import difflib
from collections.abc import Iterable

from pricing.batch import Method
from pricing.methods.american import BOUNDARY_INTEGRAL
from pricing.methods.closed_form import CLOSED_FORM
from pricing.methods.lewis import HESTON_LEWIS
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.models.heston import HESTON
from pricing.models.model import Model

# `auto` takes the first row that fits.
TABLE: tuple[tuple[Model, str, Method], ...] = (
    (BLACK_SCHOLES, "european", CLOSED_FORM),
    (BLACK_SCHOLES, "american", BOUNDARY_INTEGRAL),
    (HESTON, "european", HESTON_LEWIS),
)
MODELS = {model.name: model for model, _, _ in TABLE}
INSTRUMENTS = tuple(dict.fromkeys(instrument for _, instrument, _ in TABLE))
PARAMETERS = tuple(dict.fromkeys(parameter.name for model in MODELS.values() for parameter in model.parameters))


class PricingError(ValueError):
    """Something cannot be priced. The message says why, in the user's terms."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, 1)
    return f"unknown {what} {name!r}; " + (f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(known)}")


def find_model(name: str) -> Model:
    if name not in MODELS:
        raise PricingError(unknown("model", name, MODELS))
    return MODELS[name]


def find_method(model: Model, instrument: str, name: str = "auto") -> Method:
    if instrument not in INSTRUMENTS:
        raise PricingError(unknown("instrument", instrument, INSTRUMENTS))
    methods = {method.name: method for *subject, method in TABLE if subject[0] is model and subject[1] == instrument}
    if not methods:
        raise PricingError(f"no method prices {instrument} options under {model.name}")
    if name != "auto" and name not in methods:
        raise PricingError(
            f"for {instrument} options under {model.name}: {unknown('method', name, ['auto', *methods])}"
        )
    return methods.get(name) or next(iter(methods.values()))
