"""dr = theta(t) dt + sigma dW, with the theta(t) that gives today's curve: Hull-White with no mean reversion."""

from pricing.rates.models.hull_white import HULL_WHITE
from pricing.rates.models.model import NORMAL_VOLATILITY, RateModel

HO_LEE = RateModel(
    "ho_lee",
    (NORMAL_VOLATILITY,),
    lambda vol, _, pick: {"sigma": vol * pick(0.7, 1.4)},
    lambda values, *rest: HULL_WHITE.options({**values, "kappa": 0.0}, *rest),
    HULL_WHITE.method,
    lambda values, *rest: HULL_WHITE.walk({**values, "kappa": 0.0}, *rest),
)
