"""Correlations, and three models of how daily moves go together, each fitted to a history by its moments."""

from collections.abc import Callable

import numpy as np

from pricing.kernels.jit import Matrix, Vector
from pricing.simulation.samplers import Stream

LEAST_NU, MOST_NU = 1e-4, 5.0
MOST_COMPONENTS, ROTATIONS = 50, 100
ROUNDING = 1e-10
_CLOCK_SCORES, _FROM_PEAK = np.linspace(-5, 6, 45), 0.01 * np.sinh(np.linspace(-10, 10, 601))


def cholesky(correlations: Matrix) -> Matrix:
    """A lower factor, of a singular matrix too. Raises a ValueError that says why one is no correlation matrix."""
    if correlations.ndim != 2 or correlations.shape[0] != correlations.shape[1]:
        raise ValueError("is not a square matrix")
    faults = {
        "is not from -1 to 1": ~(np.abs(correlations) <= 1),
        "is not 1": np.diag(np.diag(correlations) != 1),
        "differs from its mirror image": np.abs(correlations - correlations.T) > ROUNDING,
    }
    for cause, entries in faults.items():
        for row, column in np.argwhere(entries) + 1:
            raise ValueError(f"has an entry in row {row}, column {column} that {cause}")
    if (least := np.linalg.eigvalsh(correlations)[0]) < -ROUNDING:
        raise ValueError(f"has entries that cannot all hold at once: it has the negative eigenvalue {least:.3g}")
    return np.asarray(
        np.linalg.cholesky(correlations + 4 * ROUNDING * np.eye(len(correlations))) / np.sqrt(1 + 4 * ROUNDING)
    )


def _standard(history: Matrix) -> Matrix:
    centred = history - history.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300))


def _like(history: Matrix, stream: Stream) -> Matrix:
    """Normals with the covariance of these centred rows, even if they are more than their days."""
    _, sizes, days = np.linalg.svd(history, full_matrices=False)
    loadings = history @ days[sizes > ROUNDING * sizes[0]].T / np.sqrt(history.shape[1])
    return np.asarray(loadings @ np.reshape([stream.normal() for _ in loadings.T], (-1, stream.size)))


def _nu(scores: Matrix) -> Vector:
    return np.asarray(np.clip((scores**4).mean(axis=-1) / 3 - 1, LEAST_NU, MOST_NU))


def _theta(scores: Matrix, nu: Vector | float) -> Vector:
    """To first order in the skewness, and never so large as to leave no room for sigma."""
    return np.asarray(np.clip((scores**3).mean(axis=-1) / (3 * nu), -0.7 / np.sqrt(nu), 0.7 / np.sqrt(nu)))


def _variance_gamma(scores: Vector, stream: Stream) -> Vector:
    """Of mean 0 and variance 1, with about the skewness and kurtosis of the scores."""
    theta = _theta(scores, nu := float(_nu(scores)))
    clock = nu * stream.gamma(1 / nu)
    return np.asarray(theta * (clock - 1) + np.sqrt((1 - theta**2 * nu) * clock) * stream.normal())


def _as_variance_gamma(normals: Vector, scores: Vector) -> Vector:
    """The same quantiles of that law. They are tabled, as a sample's noise would come between a hedge and its book."""
    from scipy.special import gammaincinv, ndtr, ndtri

    nu = float(_nu(scores))
    theta = float(_theta(scores, nu))
    clock, weights = nu * gammaincinv(1 / nu, ndtr(_CLOCK_SCORES)), np.exp(-(_CLOCK_SCORES**2) / 2)
    below = ndtr((_FROM_PEAK[:, None] - theta * clock) / np.sqrt((1 - theta**2 * nu) * clock)) @ weights / weights.sum()
    return np.interp(normals, ndtri(below.clip(1e-15, 1 - 1e-15)), _FROM_PEAK - theta)


def _gaussian_copula(scores: Matrix, streams: Callable[[int], Stream]) -> Matrix:
    """Each row is variance gamma, and they are ranked as normals with the correlation of the history's ranks are."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    normals = _like(_standard(ndtri(rankdata(scores, axis=1) / (scores.shape[1] + 1))), streams(0))
    return np.array([_as_variance_gamma(*own) for own in zip(normals, scores, strict=True)])


def _correlated_variance_gamma(scores: Matrix, streams: Callable[[int], Stream]) -> Matrix:
    """Correlated Brownian motions on one gamma clock, so that large moves come together."""
    nu = float(np.median(_nu(scores)))
    theta, clock = _theta(scores, nu)[:, None], nu * streams(1).gamma(1 / nu)
    # The drifts give some of the covariance, and must lie within it.
    loadings = np.linalg.lstsq(scores / np.sqrt(scores.shape[1]), theta, rcond=1e-6)[0]
    size = float(np.sqrt(nu) * np.linalg.norm(loadings))
    direction, share = loadings / max(float(np.linalg.norm(loadings)), 1e-300), min(size, 0.7)
    along = scores @ direction
    rest = scores - (1 - np.sqrt(1 - share**2)) * along @ direction.T
    return np.asarray(
        along * share / np.sqrt(nu * scores.shape[1]) * (clock - 1) + np.sqrt(clock) * _like(rest, streams(0))
    )


def _independent(white: Matrix) -> Matrix:
    """The rotation of uncorrelated rows that is farthest from normal, by Hyvarinen's fixed point."""
    rotation = np.eye(len(white))
    for _ in range(ROTATIONS):
        bent = np.tanh(rotation @ white)
        left, _, right = np.linalg.svd(bent @ white.T / white.shape[1] - (1 - bent**2).mean(axis=1)[:, None] * rotation)
        rotation = left @ right
    return np.asarray(rotation @ white)


def _levy_mixture(scores: Matrix, streams: Callable[[int], Stream]) -> Matrix:
    """A linear mixture of independent variance gamma components. Those after the largest are left normal."""
    _, sizes, days = np.linalg.svd(scores, full_matrices=False)
    components = _independent(days[sizes > 1e-6 * sizes[0]][:MOST_COMPONENTS] * np.sqrt(scores.shape[1]))
    mixing = scores @ components.T / scores.shape[1]
    drawn = np.array([_variance_gamma(own, streams(1 + row)) for row, own in enumerate(components)])
    return np.asarray(mixing @ drawn + _like(scores - mixing @ components, streams(0)))


DEPENDENCES = {
    "gaussian_copula": _gaussian_copula,
    "variance_gamma": _correlated_variance_gamma,
    "levy_mixture": _levy_mixture,
}


def simulated(history: Matrix, dependence: str, count: int, days: int, seed: int) -> Matrix:
    """For each row of daily moves, `count` sums over so many independent days. They have no drift."""
    out, moving = np.zeros((len(history), count)), np.ptp(history, axis=1) > 0
    for day in range(days if moving.any() else 0):
        scores = DEPENDENCES[dependence](_standard(history[moving]), lambda row, day=day: Stream(count, seed, day, row))  # type: ignore[misc]
        out[moving] += scores * history[moving].std(axis=1, keepdims=True)
    return out
