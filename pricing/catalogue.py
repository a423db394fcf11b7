"""The one table of which method serves which model and instrument."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pricing.batch import Batch, Method
from pricing.errors import PricingError, unknown
from pricing.implied.model_vol import ModelVol
from pricing.instruments import FEATURES, TERMS_OF, features
from pricing.methods.american import BOUNDARY_INTEGRAL
from pricing.methods.asian import Asian
from pricing.methods.barrier import KNOCK_OUT
from pricing.methods.cev import cev
from pricing.methods.classic import classic_methods
from pricing.methods.closed_form import CLOSED_FORM
from pricing.methods.early_exercise import AtLeastEuropean
from pricing.methods.forward_start import ForwardStart
from pricing.methods.grids import grid_methods
from pricing.methods.knock_in import KnockIn
from pricing.methods.lewis import lewis
from pricing.methods.lognormal import lognormal
from pricing.methods.payoffs import PAYOFFS
from pricing.methods.sabr import SMILES
from pricing.methods.simulation import MonteCarlo, simulated_instruments
from pricing.methods.simulation.cgmy import CGMY_WALK
from pricing.models.bates import BATES
from pricing.models.black_scholes import BLACK_SCHOLES
from pricing.models.cev import CEV
from pricing.models.cgmy import CGMY
from pricing.models.heston import HESTON
from pricing.models.kluge import KLUGE
from pricing.models.local_vol import LOCAL_VOL
from pricing.models.merton import MERTON
from pricing.models.model import Model
from pricing.models.nig import NIG
from pricing.models.sabr import SABR
from pricing.models.slv import SLV
from pricing.models.stochastic_arrival import CGMYSA, NIGSA, VGSA
from pricing.models.vg import VG

# A new model needs a row here and nothing more: its methods follow from what it states about itself.
_ALL = (
    BLACK_SCHOLES,
    HESTON,
    MERTON,
    BATES,
    VG,
    NIG,
    replace(CGMY, walk=CGMY_WALK),
    VGSA,
    NIGSA,
    CGMYSA,
    KLUGE,
    CEV,
    LOCAL_VOL,
    SLV,
    SABR,
)
MODELS = {model.name: model for model in _ALL}
_WITH_TRANSFORMS = tuple(model for model in _ALL if model.log_moments)
_LEVY = (BLACK_SCHOLES, *(model for model in _WITH_TRANSFORMS if model.jump_density))

# `auto` takes the first row that fits. Here a barrier only knocks out; `find_method` adds those that knock in.
_WITHOUT_PATHS: tuple[tuple[Model, str, Method], ...] = (
    (BLACK_SCHOLES, "european", CLOSED_FORM),
    (BLACK_SCHOLES, "american", BOUNDARY_INTEGRAL),
    *((BLACK_SCHOLES, instrument, lognormal(instrument)) for instrument in ("digital", "power")),
    *((model, instrument, lewis(model, instrument)) for model in _WITH_TRANSFORMS for instrument in PAYOFFS),
    *((model, name, one) for model in _WITH_TRANSFORMS for name in PAYOFFS for one in classic_methods(model, name)),
    *((CEV, instrument, cev(instrument)) for instrument in PAYOFFS),
    (BLACK_SCHOLES, "barrier", KNOCK_OUT),
    *((model, *row) for model in _ALL for row in grid_methods(model)),
    *((SABR, "european", smile.method()) for smile in SMILES.values()),
)


def _exact(model: Model, instrument: str) -> Method | None:
    method = _METHODS.get((model.name, instrument), [None])[0]
    return None if method is None or method.handles else method


def _with_paths(model: Model) -> Iterator[tuple[Model, str, Method]]:
    """What depends on the path, and a simulation of everything."""
    european = next(method for own, name, method in _WITHOUT_PATHS if own is model and name == "european")
    if model in _LEVY:
        yield model, "asian", Asian(model).method()
    if model in (*_LEVY, HESTON, BATES):
        yield model, "forward_start", ForwardStart(model, european).method()
    for instrument in simulated_instruments(model):
        yield model, instrument, MonteCarlo(model, instrument, partial(_exact, model)).method()


TABLE = (*_WITHOUT_PATHS, *(row for model in _ALL for row in _with_paths(model)))
INSTRUMENTS = tuple(TERMS_OF)
PARAMETERS = tuple(dict.fromkeys(parameter.name for model in MODELS.values() for parameter in model.parameters))
_METHODS: dict[tuple[str, str], list[Method]] = {}
for _model, _instrument, _method in TABLE:
    _METHODS.setdefault((_model.name, _instrument), []).append(_method)


def find_model(name: str) -> Model:
    if name not in MODELS:
        raise PricingError(unknown("model", name, MODELS))
    return MODELS[name]


def find_method(model: Model, instrument: str, name: str = "auto", needs: Collection[str] = ()) -> Method:
    """One that handles the features that are needed."""
    if instrument not in INSTRUMENTS:
        raise PricingError(unknown("instrument", instrument, INSTRUMENTS))
    methods = _METHODS.get((model.name, instrument), [])
    if (name, instrument) == ("model_vol", "american"):
        methods = [ModelVol(find_method(model, "european")).method(), *methods]
    what = " with ".join(filter(None, (f"{instrument} options", " and ".join(FEATURES[need] for need in needs))))
    if not (able := [method for method in methods if method.handles.issuperset(needs)]):
        raise PricingError(f"no method prices {what} under {model.name}")
    if not (named := [method for method in able if name in ("auto", method.name)]):
        others = ["auto", *dict.fromkeys(method.name for method in able)]
        exists = any(method.name == name for method in methods)
        cause = (
            f"the method {name} cannot do this; use {', '.join(others)}" if exists else unknown("method", name, others)
        )
        raise PricingError(f"for {what} under {model.name}: {cause}")
    return _completed(model, instrument, named[0], is_default=named[0] is able[0])


def _completed(model: Model, instrument: str, method: Method, is_default: bool) -> Method:
    if instrument not in ("american", "bermudan", "barrier") or method.estimate:
        return method
    european = find_method(model, "european")
    if instrument == "barrier":
        return KnockIn(method, european, find_method(model, "european", needs=["dividends"])).method()
    if is_default and method.handles and not european.handles:  # a grid, beside an exact method
        return AtLeastEuropean(method, european, model.is_martingale).method()
    return method


def simulates(model: str, instrument: str, name: str = "auto", needs: Collection[str] = ()) -> bool:
    try:
        return find_method(find_model(model), instrument, name, needs).estimate is not None
    except PricingError:
        return False


def by_needs(instrument: str, batch: Batch) -> Iterator[tuple[list[str], NDArray[np.int64] | slice]]:
    """The rows that have each combination of features."""
    if not (found := features(instrument, batch)):
        yield [], slice(None)
        return
    codes = sum(flags.astype(np.int64) << place for place, flags in enumerate(found.values()))
    for code in np.unique(codes).tolist():
        yield [name for place, name in enumerate(found) if code >> place & 1], np.flatnonzero(codes == code)
