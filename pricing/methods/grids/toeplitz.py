"""Systems whose every diagonal is constant, as those of jumps on an even grid are."""

from collections.abc import Callable

import numpy as np

from pricing.kernels.jit import Vector


def inverse(column: Vector, row: Vector) -> Callable[[Vector], Vector]:
    """Gohberg and Semencul's formula: from the inverse's first and last columns, a solve is six Fourier transforms."""
    from scipy import fft
    from scipy.linalg import solve_toeplitz

    size = len(column)
    unit, length = np.eye(1, size)[0], fft.next_fast_len(2 * size, real=True)
    first, last = solve_toeplitz((column, row), unit, False), solve_toeplitz((column, row), unit[::-1], False)
    lower = fft.rfft([first, -np.append(0, last[:-1])], length) / first[0]
    upper = fft.rfft([last[::-1], np.append(0, first[:0:-1])], length).conj()

    def solve(values: Vector) -> Vector:
        halves = fft.irfft(upper * fft.rfft(values, length), length)[:, :size]
        return np.asarray(fft.irfft((lower * fft.rfft(halves, length)).sum(axis=0), length)[:size])

    return solve
