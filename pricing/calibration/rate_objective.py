"""What a fit to rates, and to options on them, minimises.

A rate counts as a quote with a vega of 1. Missing every rate and normal volatility by a basis point gives about 0.01.
"""

import numpy as np

from pricing.batch import Accuracy
from pricing.calibration.box import Box
from pricing.calibration.objective import LEAST_SHARE, Aim, Misfit, Sizes, scales_of
from pricing.calibration.rate_targets import SCOUTS, RateTargets
from pricing.kernels.jit import Matrix
from pricing.rates.catalogue import RATE_MODELS

PERCENT = 100
SLOW_PATIENCE = 0.05
SLOW_GAIN = 3e-3  # relative; in a model with a scout, a step that gains less is not worth its time


class RateObjective(Misfit):
    def __init__(
        self,
        box: Box,
        targets: RateTargets,
        aim: Aim,
        accuracy: Accuracy,
        option_weight: float = 1,
        scouting: bool = False,
    ) -> None:
        ones, options = np.ones(len(targets.rates.t)), targets.options
        vegas = (np.append(ones, options.vega(at_the_money)) for at_the_money in (False, True))
        self._quoted, self._options, self._split = targets.price, options, len(ones)
        sizes = Sizes(np.abs(self._quoted), next(vegas), next(vegas), np.full(len(self._quoted), np.nan))
        scales = PERCENT * scales_of(sizes, aim, np.append(ones, np.full(options.count, option_weight)))
        super().__init__(box, aim, accuracy, targets.pricer(box.model, accuracy, scouting), scales)
        self.typical = targets.typical
        if box.model.name in SCOUTS and not scouting:
            self.least_gain, self.patience, self.is_slow = SLOW_GAIN, SLOW_PATIENCE, True
        if not options.count:  # a curve hardly shows a volatility, so the first steps would lose it for good
            self.held_at_first = RATE_MODELS[box.model.name].volatilities

    def _errors(self, prices: Matrix) -> Matrix:
        options, quoted, measure = self._options, self._quoted, self.aim.measure
        if measure in ("price", "relative"):
            return (prices - quoted) / (quoted if measure == "relative" else 1)
        if measure == "log":
            return np.log(np.maximum(prices / quoted, LEAST_SHARE))
        errors, least = prices - quoted, options.intrinsic + LEAST_SHARE * (options.price - options.intrinsic)
        for row, own in zip(errors, np.maximum(prices[:, self._split :], least), strict=True):
            row[self._split :] = options.implied("normal", own).sigma - options.vol
        return errors
