"""Every model that can be fitted. A search sees one of rates as it does any other: parameters, spans and a guess."""

from pricing.catalogue import MODELS
from pricing.models.model import Model
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.models.model import RateModel

_FELLER = {"cir": ("kappa", "theta", "sigma")}


def _searchable(model: RateModel) -> Model:
    return Model(model.name, model.parameters, lambda batch, _: batch, model.guess, feller=_FELLER.get(model.name, ()))


FITTED: dict[str, Model] = {**MODELS, **{name: _searchable(model) for name, model in RATE_MODELS.items()}}
