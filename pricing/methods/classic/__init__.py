"""The textbook transform methods, for those who ask for one by name. docs/methods.md compares them."""

from dataclasses import replace
from functools import partial

from pricing.batch import Method
from pricing.methods.across_solves import AcrossSolves
from pricing.methods.classic import carr_madan, controls, laguerre
from pricing.methods.classic.cosine import cosine
from pricing.methods.classic.differences import Differenced
from pricing.methods.classic.expansions import expansion
from pricing.methods.classic.rules import Rule
from pricing.methods.classic.saddlepoint import saddlepoint
from pricing.models.heston import HESTON
from pricing.models.model import Model

FOR_ANY_MODEL = {
    "fft": Rule(carr_madan.fft),
    "frfft": Rule(carr_madan.fractional_fft),
    "cos": Rule(cosine),
    "lewis_black": Rule(partial(laguerre.plain, controls.black)),
    "exponential_fitting": Rule(partial(laguerre.fitted, controls.black)),
    "saddlepoint": Rule(saddlepoint, converges=False),
    "corrado_su_3": Rule(partial(expansion, 1), converges=False),
    "corrado_su": Rule(partial(expansion, 2), converges=False),
    "rubinstein": Rule(partial(expansion, 3), converges=False),
}
FOR_HESTON = FOR_ANY_MODEL | {
    "lewis_asymptotic": Rule(partial(laguerre.plain, controls.asymptotic)),
    "exponential_fitting": Rule(partial(laguerre.fitted, controls.by_rule_of_thumb)),
}


def classic_methods(model: Model, instrument: str) -> list[Method]:
    rules = FOR_HESTON if model is HESTON else FOR_ANY_MODEL
    methods = (Differenced(model, rule.excesses, instrument).method(name) for name, rule in rules.items())
    return [replace(one, interpolate=AcrossSolves(model, instrument, one.revalue)) for one in methods]
