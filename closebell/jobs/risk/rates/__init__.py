"""The files that bonds, swaps and options on rates need: curves, models, fixings and volatilities."""

from closebell.jobs.risk.rates.markets import check_currencies, with_models_and_curves
from closebell.jobs.risk.rates.quotes import fixings_and_volatilities, in_rates, longest

__all__ = ["check_currencies", "fixings_and_volatilities", "in_rates", "longest", "with_models_and_curves"]
