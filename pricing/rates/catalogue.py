"""The one table of the models of rates."""

from pricing.rates.models.affine import AFFINE, AFFINE_DOUBLE_GAMMA, AFFINE_SV
from pricing.rates.models.black import BLACK
from pricing.rates.models.cir import CIR
from pricing.rates.models.hjm import HJM_LOGNORMAL, HJM_NORMAL, HJM_SQRT
from pricing.rates.models.ho_lee import HO_LEE
from pricing.rates.models.hull_white import HULL_WHITE
from pricing.rates.models.lmm import LMM
from pricing.rates.models.model import RateModel
from pricing.rates.models.multi_cir import multi_cir
from pricing.rates.models.multi_vasicek import multi_vasicek
from pricing.rates.models.normal import NORMAL
from pricing.rates.models.vasicek import VASICEK

TABLE = (
    *(VASICEK, CIR, HO_LEE, HULL_WHITE),
    *(multi_vasicek(2), multi_vasicek(3), multi_cir(2), multi_cir(3)),
    *(AFFINE, AFFINE_SV, AFFINE_DOUBLE_GAMMA),
    *(HJM_NORMAL, HJM_SQRT, HJM_LOGNORMAL, LMM),
    *(BLACK, NORMAL),
)
RATE_MODELS: dict[str, RateModel] = {model.name: model for model in TABLE}
RATE_PARAMETERS = tuple(dict.fromkeys(name for model in TABLE for name in model.names))
