"""scikit-learn's regressors, trained on the gap to Le Floc'h and Kennedy's expansion and turned into plain arrays."""

import importlib.util
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from closebell.errors import InputError
from closebell.surrogate.examples import Examples
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.regressors import Layers, Nodes
from pricing.methods.sabr.domain import inputs_of
from pricing.methods.sabr.expansions import le_floch_kennedy, scaled
from pricing.methods.sabr.surrogate import Surrogate, gap_unit

LEARNING_RATES = np.geomspace(4e-3, 2e-5, 12)  # one for each stage
BATCH_SIZE = 256
SQUARED_BELOW = 2e-4  # smaller errors count as squares, larger ones by their size
TRUSTED_TIME_VALUE = 1e-3  # with less, the PDE's error in price is a larger one in volatility
LEAVES = 127

Watch = Callable[[int, int], None]  # is told how many stages are done, of how many


class Lesson(NamedTuple):
    inputs: Matrix  # a row for each example
    gaps: Vector  # as they are learnt
    sizes: Vector  # of an error of 1 in those: midway between the absolute and the relative error in volatility


def require_library() -> None:
    if importlib.util.find_spec("sklearn") is None:
        raise InputError("training needs scikit-learn: pip install 'closebell[surrogate]'")


def lesson_of(examples: Examples) -> Lesson:
    points, deviation = scaled(examples.batch), examples.batch["vol"] * np.sqrt(examples.batch["t"])
    unit = gap_unit(points)
    gaps = np.arcsinh((deviation - le_floch_kennedy(points)) / unit)
    trust = np.minimum(examples.batch["time_value"] / TRUSTED_TIME_VALUE, 1)
    return Lesson(inputs_of(points).T, gaps, trust * unit * np.cosh(gaps) / np.sqrt(deviation))


def train_network(lesson: Lesson, layers: Sequence[int], epochs: int, seed: int, watch: Watch) -> Surrogate:
    """The library minimises squares. Weighting each stage by the last one's errors makes that absolute errors."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=layers,
        activation="tanh",
        alpha=0,
        batch_size=min(BATCH_SIZE, len(lesson.gaps)),
        n_iter_no_change=epochs,
        random_state=np.random.RandomState(seed),
        warm_start=True,
    )
    inputs, gaps = lesson.inputs.astype(np.float32), lesson.gaps.astype(np.float32)
    misses, stages = np.ones(len(gaps)), np.array_split(np.arange(epochs), len(LEARNING_RATES))
    for stage, (rate, own) in enumerate(zip(LEARNING_RATES, stages, strict=True), 1):
        if len(own):
            weights = lesson.sizes**2 / np.maximum(misses * lesson.sizes, SQUARED_BELOW)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                network.set_params(learning_rate_init=rate, max_iter=len(own)).fit(inputs, gaps, weights)
            misses = np.abs(network.predict(inputs) - gaps)
        watch(stage, len(stages))
    return Surrogate(as_layers(network))


def as_layers(network: Any) -> Layers:
    units = (np.vstack(pair).T.ravel() for pair in zip(network.intercepts_, network.coefs_, strict=True))
    sizes = [len(weights) for weights in network.coefs_] + [1]
    return Layers(np.array(sizes), np.concatenate(list(units)).astype(str).astype(float))  # the shortest decimals


def train_trees(lesson: Lesson, count: int, seed: int) -> Surrogate:
    from sklearn.ensemble import HistGradientBoostingRegressor

    boosted = HistGradientBoostingRegressor(
        max_iter=count, max_leaf_nodes=LEAVES, early_stopping=False, random_state=seed
    )
    return Surrogate(as_nodes(boosted.fit(lesson.inputs, lesson.gaps, lesson.sizes)))


def as_nodes(boosted: Any) -> Nodes:
    """The library has no public form of its trees, so a test compares our predictions with its own."""
    trees = [tree.nodes for (tree,) in boosted._predictors]
    sizes, nodes = [len(tree) for tree in trees], np.concatenate(trees)
    roots, is_leaf = np.cumsum([0, *sizes[:-1]]), nodes["is_leaf"].astype(bool)
    left, right = (np.where(is_leaf, 0, nodes[side] + np.repeat(roots, sizes)) for side in ("left", "right"))
    value = np.where(is_leaf, nodes["value"], nodes["num_threshold"])
    value[: sizes[0]] += is_leaf[: sizes[0]] * boosted._baseline_prediction.item()
    return Nodes(roots, nodes["feature_idx"].astype(np.int64), left, right, value)
