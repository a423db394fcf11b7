"""Every model that can be fitted. A search sees one of rates as it does any other: parameters, spans and a guess."""

import math
from collections.abc import Collection
from dataclasses import replace

from pricing.calibration.box import Box, Values
from pricing.catalogue import MODELS
from pricing.models.model import Model, Pick
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.models.model import RateModel

_FELLER = {"cir": ("kappa", "theta", "sigma")}


def _searchable(model: RateModel) -> Model:
    return Model(model.name, model.parameters, lambda batch, _: batch, model.guess, feller=_FELLER.get(model.name, ()))


FITTED: dict[str, Model] = {**MODELS, **{name: _searchable(model) for name, model in RATE_MODELS.items()}}


def optional(name: str) -> Collection[str]:
    """The parameters that a fit may lack, like those of a further factor."""
    return [one.name for one in FITTED[name].parameters if one.default is not None and math.isnan(one.default)]


def box_of(name: str, fixed: Values, bounds: dict[str, list[float]], first: Values, feller: bool) -> Box:
    """A model of rates moves the parameters that it guesses, and any other that is given a start or bounds."""
    model = FITTED[name]
    if name not in RATE_MODELS:
        return Box(model, fixed, bounds, first, feller)
    known, guessed = {one.name: one for one in model.parameters}, model.guess(0.01, 0.03, lambda low, *_, **__: low)
    unnamed = [key for key in known if key not in (*guessed, *fixed, *bounds, *first)]
    held = {key: known[key].default or 0.0 for key in unnamed if key not in optional(name)}
    # Those that are guessed go first, as each pick takes the share of the next parameter.
    order = dict.fromkeys([*guessed, *(key for key in known if key in held or key not in unnamed)])

    def guess(vol: float, rate: float, pick: Pick) -> dict[str, float]:
        return dict(first) | model.guess(vol, rate, pick)

    own = replace(model, parameters=tuple(known[key] for key in order), guess=guess)
    return Box(own, held | dict(fixed), bounds, first, feller)
