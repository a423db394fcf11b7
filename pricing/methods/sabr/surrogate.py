"""Le Floc'h and Kennedy's expansion, plus what a network or trees have learnt of its gap to the PDE."""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import regressors
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.regressors import MOST_UNITS, Layers, Nodes
from pricing.kernels.sabr import Scaled
from pricing.methods.sabr.domain import INPUTS, inputs_of
from pricing.methods.sabr.expansions import le_floch_kennedy

FORMAT = "closebell sabr surrogate 1"
MARGIN = 1.1  # inputs are held here, for a search that strays; it leaves room for differences at the domain's edge
GAP_SHARE = 0.01  # makes a usual gap about 1


def gap_unit(points: Scaled) -> Vector:
    """The gap vanishes with the time to expiry, and this makes the surrogate's do so."""
    return np.asarray(GAP_SHARE * points.alpha * np.minimum(points.alpha**2 + points.nu**2, 2 * MARGIN**2))


@dataclass(frozen=True)
class Surrogate:
    regressor: Layers | Nodes

    def predict(self, inputs: Matrix) -> Vector:
        out = np.empty(inputs.shape[1])
        if isinstance(self.regressor, Layers):
            regressors.network(self.regressor, inputs, out)
        else:
            regressors.trees(self.regressor, inputs, out)
        return out

    def deviation(self, points: Scaled) -> Vector:
        """What is learnt is the gap's asinh: where the forward may well be absorbed, it is 100 times the usual."""
        learnt = self.predict(inputs_of(points).clip(-MARGIN, MARGIN))
        return le_floch_kennedy(points) + gap_unit(points) * np.sinh(learnt)

    def to_json(self) -> str:
        kind = "network" if isinstance(self.regressor, Layers) else "trees"
        arrays = {name: array.tolist() for name, array in self.regressor._asdict().items()}
        return json.dumps({"format": FORMAT, kind: arrays}, separators=(",", ":")) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Raises ValueError. The kernels take sizes and places on trust, so all are checked here."""
        try:
            given = json.loads(text)
            if given["format"] == FORMAT:
                return cls(_layers(**given["network"]) if "network" in given else _nodes(**given["trees"]))
        except (KeyError, TypeError, OverflowError, RecursionError, UnicodeError, json.JSONDecodeError):
            pass
        raise ValueError(f"it is not JSON in the format {FORMAT!r}")


def _flat(values: Any, kind: type) -> NDArray[Any]:
    array: NDArray[Any] = np.array(values).astype(kind, casting="safe")
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError("each of its arrays must be a flat list of finite numbers")
    return array


def _layers(sizes: Any, weights: Any) -> Layers:
    sizes, weights = _flat(sizes, np.int64), _flat(weights, np.float64)
    if not (sizes[0] == INPUTS and sizes[-1] == 1 and 1 <= sizes.min() <= sizes.max() <= MOST_UNITS):
        raise ValueError(f"a network has {INPUTS} inputs, layers of 1 to {MOST_UNITS} units, and one output")
    if len(weights) != (wanted := (sizes[:-1] + 1) @ sizes[1:]):
        raise ValueError(f"a network of these sizes has {wanted} weights, not {len(weights)}")
    return Layers(sizes, weights)


def _nodes(value: Any, **places: Any) -> Nodes:
    nodes = Nodes(value=_flat(value, np.float64), **{name: _flat(one, np.int64) for name, one in places.items()})
    count, forks = len(nodes.value), np.flatnonzero(nodes.left)
    if not len(nodes.input) == len(nodes.left) == len(nodes.right) == count:
        raise ValueError("the trees' input, left, right and value must be equally long")
    children = np.array([nodes.left[forks], nodes.right[forks]])
    exist = np.isin(nodes.roots, np.arange(count)).all() and np.isin(nodes.input, np.arange(INPUTS)).all()
    if not (exist and ((forks < children) & (children < count)).all()):
        raise ValueError("the trees' roots, inputs and children must exist, and a child must come after its parent")
    return nodes


@functools.cache
def shipped() -> Surrogate:
    return Surrogate.from_json(resources.files(__package__).joinpath("weights.json").read_bytes())
