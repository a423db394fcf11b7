"""Bonds whose logs are jointly normal: options on their sums, and the paths of the factors that make them so."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from pricing.batch import Accuracy
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.contracts import Discount
from pricing.rates.decay import joint_memory, memory, summed_memory
from pricing.rates.jamshidian import balanced, lognormal_bonds
from pricing.rates.quoted import Array
from pricing.rates.walks import Noise, Walk, root_of

# Along the second and the third direction. The first takes nearly all of a swap's variance, so few are needed.
NODES: dict[Accuracy, tuple[int, int]] = {"fast": (3, 2), "standard": (7, 3), "high": (17, 9)}


@functools.cache
def _rule(count: int) -> tuple[Vector, Vector]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _taken_out(loadings: Array, mix: Array) -> tuple[Array, Array]:
    """The bonds' loadings on the direction in which a mix of them moves, and what is left of their loadings."""
    direction = np.einsum("nj,njd->nd", mix, loadings)
    direction /= np.maximum(np.sqrt((direction**2).sum(axis=1, keepdims=True)), 1e-150)
    along = np.einsum("njd,nd->nj", loadings, direction)
    return along, loadings - along[..., None] * direction[:, None]


def by_quadrature(sign: Vector, worth: Matrix, loadings: Array, accuracy: Accuracy) -> Vector:
    """`loadings` are those of each contract's log bonds on independent normals, of which three mixes are kept.

    Jamshidian's formula takes the direction in which the swap moves, and Gauss-Hermite rules the other two.
    """
    main, rest = _taken_out(loadings - loadings[:, :1], -balanced(worth))
    worths, weights = worth[:, None], np.ones(1)
    for count in NODES[accuracy][: min(loadings.shape[1] - 1, loadings.shape[2]) - 1]:
        side, rest = _taken_out(rest, np.abs(worth) * np.einsum("njd,nd->nj", rest, rest[:, -1]) / _size(rest))
        nodes, shares = _rule(count)
        moves = np.exp(side[:, None] * nodes[:, None])
        moves /= np.einsum("nqj,q->nj", moves, shares)[:, None]  # so that the rule reprices every bond
        worths = (worths[:, :, None] * moves[:, None]).reshape(len(sign), -1, worth.shape[1])
        weights = np.outer(weights, shares).ravel()
    return np.asarray((lognormal_bonds(sign[:, None], worths, main[:, None]) * weights).sum(axis=1))


def _size(loadings: Array) -> Array:
    return np.asarray(np.maximum((loadings[:, -1] ** 2).sum(axis=1, keepdims=True), 1e-300))


def reverting_walk(speeds: Vector, covariance: Matrix, discount: Discount, times: Vector) -> Walk:
    """The short rate is a known curve plus factors that revert to zero. Each step is exact, for its integral too."""
    first, second = speeds[:, None], speeds[None]

    def spread(t: float) -> Matrix:
        """The covariance of the factors and, last, the integral of their sum."""
        joint, out = joint_memory(first, second, t), np.empty((len(speeds) + 1,) * 2)
        out[:-1, :-1], out[-1, -1] = covariance * memory(first + second, t), (covariance * joint).sum()
        out[:-1, -1] = out[-1, :-1] = (covariance * (summed_memory(second, t) - first * joint)).sum(axis=1)
        return out

    moves = []
    for dt in np.diff(times).tolist():
        flow = np.diag(np.append(np.exp(-speeds * dt), 1))
        flow[-1, :-1] = memory(speeds, dt)
        moves.append((flow, root_of(spread(dt))))

    def states(noise: Noise) -> Iterator[Matrix]:
        yield (state := np.zeros((len(speeds) + 1, noise.size)))
        for (flow, root), normals in zip(moves, noise.normals, strict=True):
            yield (state := flow @ state + root @ normals)

    def variance(t: Vector) -> Vector:
        return np.asarray((covariance * joint_memory(first, second, t[:, None, None])).sum(axis=(1, 2)))

    def bonds(place: int, maturities: Vector) -> Callable[[Matrix], Matrix]:
        lives = maturities - times[place]
        level = discount(maturities) * np.exp((variance(lives) - variance(maturities)) / 2)
        slopes = np.column_stack([memory(second, lives[:, None]), np.ones(len(lives))])
        return lambda state: level[:, None] * np.exp(-slopes @ state)

    return Walk(times, len(speeds) + 1, states, bonds)
