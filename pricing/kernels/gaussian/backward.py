"""The Rauch-Tung-Striebel smoother."""

from pricing.kernels.gaussian.forward import Record
from pricing.kernels.gaussian.matrices import cholesky, clipped, copy, row_product, solve
from pricing.kernels.jit import Matrix, Stack, Vector, kernel


@kernel
def smooth_days(
    record: Record,
    lowest: Vector,
    highest: Vector,
    mean: Matrix,
    covariance: Stack,
    lag_one: Stack,
    root: Matrix,
    gain: Matrix,
    revision: Matrix,
) -> None:
    """The mean and covariance arrive with their last rows filled."""
    states = len(root)
    for day in range(len(lag_one) - 1, -1, -1):
        predicted, later = record.predicted_covariance[day + 1], covariance[day + 1]
        cholesky(predicted, root, states)
        copy(record.cross_covariance[day], gain)
        for i in range(states):
            solve(root, gain[i], states)
            moved = record.filtered_mean[day, i]
            for j in range(states):
                moved += gain[i, j] * (mean[day + 1, j] - record.predicted_mean[day + 1, j])
                lag_one[day, j, i] = row_product(gain, i, later, j, states)
                revision[i, j] = lag_one[day, j, i] - record.cross_covariance[day, i, j]
            mean[day, i] = clipped(moved, lowest[i], highest[i])
            for j in range(i + 1):
                total = record.filtered_covariance[day, i, j] + row_product(revision, i, gain, j, states)
                covariance[day, i, j] = covariance[day, j, i] = max(total, 0.0) if i == j else total
