"""The one table of which method serves which model and instrument."""

import difflib
from collections.abc import Iterable

from pricing.batch import Method
from pricing.methods.american import BOUNDARY_INTEGRAL
from pricing.methods.cev import cev
from pricing.methods.classic import classic_methods
from pricing.methods.closed_form import CLOSED_FORM
from pricing.methods.lewis import lewis
from pricing.methods.lognormal import lognormal
from pricing.methods.model_vol import ModelVol
from pricing.methods.payoffs import PAYOFFS
from pricing.models.bates import BATES
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.models.cev import CEV
from pricing.models.cgmy import CGMY
from pricing.models.heston import HESTON
from pricing.models.kluge import KLUGE
from pricing.models.merton import MERTON
from pricing.models.model import Model
from pricing.models.nig import NIG
from pricing.models.stochastic_arrival import CGMYSA, NIGSA, VGSA
from pricing.models.vg import VG

_WITH_TRANSFORMS = (BLACK_SCHOLES, HESTON, MERTON, BATES, VG, NIG, CGMY, VGSA, NIGSA, CGMYSA, KLUGE)

# `auto` takes the first row that fits.
TABLE: tuple[tuple[Model, str, Method], ...] = (
    (BLACK_SCHOLES, "european", CLOSED_FORM),
    (BLACK_SCHOLES, "american", BOUNDARY_INTEGRAL),
    *((BLACK_SCHOLES, instrument, lognormal(instrument)) for instrument in ("digital", "power")),
    *((model, instrument, lewis(model, instrument)) for model in _WITH_TRANSFORMS for instrument in PAYOFFS),
    *((model, name, one) for model in _WITH_TRANSFORMS for name in PAYOFFS for one in classic_methods(model, name)),
    *((CEV, instrument, cev(instrument)) for instrument in PAYOFFS),
)
MODELS = {model.name: model for model, _, _ in TABLE}
INSTRUMENTS = tuple(dict.fromkeys(instrument for _, instrument, _ in TABLE))
PARAMETERS = tuple(dict.fromkeys(parameter.name for model in MODELS.values() for parameter in model.parameters))
_METHODS: dict[tuple[str, str], dict[str, Method]] = {}
for _model, _instrument, _method in TABLE:
    _METHODS.setdefault((_model.name, _instrument), {})[_method.name] = _method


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
    if (name, instrument) == ("model_vol", "american"):
        return ModelVol(find_method(model, "european")).method()
    if not (methods := _METHODS.get((model.name, instrument))):
        raise PricingError(f"no method prices {instrument} options under {model.name}")
    if name != "auto" and name not in methods:
        raise PricingError(
            f"for {instrument} options under {model.name}: {unknown('method', name, ['auto', *methods])}"
        )
    return methods.get(name) or next(iter(methods.values()))
