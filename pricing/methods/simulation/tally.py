"""A mean with its standard error, block by block, after control variates."""

import numpy as np

from pricing.kernels.jit import Stack, Vector


class _Moments:
    def __init__(self) -> None:
        self.count, self.sums, self.products = 0, np.zeros(1), np.zeros(1)

    def add(self, samples: Stack) -> None:
        """[spot, variate, sample]. With einsum, whose order of summation is fixed."""
        self.count += samples.shape[2]
        self.sums = self.sums + samples.sum(axis=2)
        self.products = self.products + np.einsum("sip,sjp->sij", samples, samples)

    @property
    def covariance(self) -> Stack:
        return np.asarray(
            (self.products - self.sums[:, :, None] * self.sums[:, None] / self.count) / max(self.count - 1, 1)
        )


class Tally:
    """The first variate is the payoff, and any others are controls less their means.

    The error comes from what is independent: paths, mirrored pairs, or whole blocks of evenly spread points.
    """

    def __init__(self, mirrored: bool, even: bool) -> None:
        self.mirrored, self.units = mirrored, _Moments()
        self.paths = _Moments() if even else self.units

    def add(self, samples: Stack) -> None:
        half = samples.shape[2] // 2
        self.paths.add((samples[..., :half] + samples[..., half:]) / 2 if self.mirrored else samples)
        if self.units is not self.paths:
            self.units.add(samples.mean(axis=2, keepdims=True))

    def result(self) -> tuple[Vector, Vector]:
        covariance = self.paths.covariance
        if not np.isfinite(covariance).all():
            return (np.full(len(covariance), np.nan),) * 2
        weights = np.ones(covariance.shape[:2])
        if covariance.shape[1] > 1:
            # A control that hardly varies is rounding, or a few rare paths, and would do harm.
            sizes = np.sqrt(np.einsum("sii->si", covariance).clip(0))
            scales = np.divide(
                1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-6 * sizes.max(axis=1, keepdims=True)
            )[:, 1:]
            scales *= np.abs(self.paths.sums[:, 1:] / self.paths.count) < 10 * sizes[:, 1:]
            inverse = np.linalg.pinv(covariance[:, 1:, 1:] * scales[:, :, None] * scales[:, None], 1e-8, hermitian=True)
            weights[:, 1:] = -scales * np.einsum("sij,sj->si", inverse, scales * covariance[:, 1:, 0])
        variance = np.einsum("si,sij,sj->s", weights, self.units.covariance, weights).clip(0)
        return (weights * self.units.sums).sum(axis=1) / self.units.count, np.sqrt(variance / self.units.count)
