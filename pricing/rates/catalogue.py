"""The one table of the models of rates."""

from pricing.rates.models.black import BLACK
from pricing.rates.models.cir import CIR
from pricing.rates.models.ho_lee import HO_LEE
from pricing.rates.models.hull_white import HULL_WHITE
from pricing.rates.models.model import RateModel
from pricing.rates.models.normal import NORMAL
from pricing.rates.models.vasicek import VASICEK

TABLE = (VASICEK, CIR, HO_LEE, HULL_WHITE, BLACK, NORMAL)
RATE_MODELS: dict[str, RateModel] = {model.name: model for model in TABLE}
