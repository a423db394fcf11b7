"""The parameters of an affine model that a panel can tell apart, and where a search for them starts.

The factors form a cascade. The last is the short rate; under the risk-neutral measure each reverts to the one before
it, and the first has a drift of its own. So all are rates, and two speeds may be equal. The variance has the mean 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.estimation.parameters import CORRELATION, PLAIN, POSITIVE, Parameter, Range, Values
from pricing.estimation.rates.panel import Panel
from pricing.rates.affine import PARAMETERS

PANEL_MODELS = tuple(PARAMETERS)
NOISE = Parameter("noise", 1e-7, 1, POSITIVE, unusual=0.02)
LEAST_NOISE = 3e-5  # about the error of rounding to a basis point. Without a floor, a factor can fit one tenor exactly
_SPEEDS = {1: (0.1,), 2: (0.03, 0.5), 3: (0.02, 0.4, 1.2)}
_RHO = Range(0.0, -0.9, 0.9)
_VARIANCE = {
    "affine": {},
    "affine_sv": {"kappa": Range(3.0, 0.05, 50), "lambda": Range(1.5, 0.01, 20)},
    "affine_double_gamma": {
        "kappa": Range(3.0, 0.05, 50),
        "v_delta": Range(100.0, 1, 1e5),
        "eta": Range(1.0, 1e-3, 100),
    },
}


class PanelModel(NamedTuple):
    name: str
    factors: int
    dt: float
    tenors: Sequence[str] = ()  # that have a noise of their own

    @property
    def _entries(self) -> list[tuple[int, int]]:
        return [(row, column) for row in range(1, self.factors + 1) for column in range(1, row + 1)]

    def ranges(self, panel: Panel | None = None) -> dict[str, Range]:
        """Of the parameters that are fitted."""
        size, level = (panel.volatility, float(np.nanmean(panel.rates))) if panel else (0.01, 0.03)
        speeds, each = _SPEEDS[self.factors], range(1, self.factors + 1)
        found = {"kappa11": Range(speeds[0], 0, 5)}
        found |= {f"kappa{row}{row}": Range(speeds[row - 1], 0.01, 20) for row in each[1:]}
        found["b_gamma1"] = Range(-speeds[0] * level - 10 * size**2, -0.5, 0.5)
        for row, column in self._entries:
            found[f"sigma{row}{column}"] = Range.around(size, 100) if row == column else Range(0, -50 * size, 50 * size)
        found |= _VARIANCE[self.name] | {f"rho{row}": _RHO for row in each if self.name == "affine_sv"}
        found |= {f"p_gamma{row}": Range(-0.2 * level, -10, 10) for row in each}
        for row, column in self._entries:
            found[f"p_kappa{row}{column}"] = Range(0.2, 0, 50) if row == column else Range(0, -50, 50)
        noises = [f"noise_{tenor}" for tenor in self.tenors] or ["noise"]
        return found | dict.fromkeys(noises, Range(1e-3, LEAST_NOISE, 0.05))

    def parameter(self, name: str) -> Parameter:
        """One that is fitted, or that follows from those."""
        if name.partition("_")[0] == "noise":
            return NOISE._replace(name=name)
        low, high = next(((one.low, one.high) for one in PARAMETERS[self.name] if one.name == name), (-100, 100))
        if name.startswith("rho"):
            return Parameter(name, low, high, CORRELATION)
        if name in ("kappa22", "kappa33", "sigma11", "sigma22", "sigma33", *_VARIANCE[self.name]):
            return Parameter(name, low if name.startswith("sigma") else max(low, 0), high, POSITIVE)
        return Parameter(name, low, high, PLAIN)

    @property
    def names(self) -> list[str]:
        """The fitted parameters, and then the others that price with the model."""
        fitted = list(self.ranges())
        absent = tuple(str(factor) for factor in range(self.factors + 1, 4))
        priced = (one.name for one in PARAMETERS[self.name] if not set(one.name) & set(absent))
        return list(dict.fromkeys([*fitted, *priced]))

    def completed(self, values: Values) -> Values:
        """With those that follow from the cascade, unless a `b_r` is given: then the form is the general one."""
        last, each = self.factors, range(1, self.factors + 1)
        implied = {"a_r": 0.0} | {f"b_gamma{row}": 0.0 for row in each} | {f"b_r{row}": 1.0 for row in each}
        implied |= {f"kappa{row}{column}": 0.0 for row, column in self._entries if row != column}
        if not any(f"b_r{row}" in values for row in each):
            implied |= {f"b_r{row}": float(row == last) for row in each}
            implied |= {f"kappa{row}{row - 1}": -values[f"kappa{row}{row}"] for row in each[1:]}
        if self.name == "affine_sv":
            implied["theta"] = 1.0
        if self.name == "affine_double_gamma":
            implied["step"] = self.dt
            if "kappa" in values:
                delta, lost = values["v_delta"], -math.expm1(-values["kappa"] * self.dt)
                implied |= {"lambda": delta * (1 - lost), "v_gamma": values["eta"] * delta * lost}
        return implied | values

    def lacking(self, given: Values) -> list[str]:
        """Of those that a filter cannot do without. The others are 0, and the noises are checked with the panel."""
        needed = [f"{stem}{row}{row}" for stem in ("kappa", "sigma") for row in range(1, self.factors + 1)]
        needed += [
            name for name in _VARIANCE[self.name] if not (name == "kappa" and {"lambda", "v_gamma"} <= set(given))
        ]
        return [name for name in needed if name not in given]
