"""NumPy's comparisons, except that NaN equals nothing.

A method gives NaN for a row that it cannot price. NumPy's own would pass two routes that both fail on every row.
"""

import numpy as np


def assert_allclose(actual, desired, **options):
    np.testing.assert_allclose(actual, desired, equal_nan=False, **options)


def assert_array_equal(actual, desired):
    assert not np.isnan(actual).any(), f"NaN in {actual}"
    np.testing.assert_array_equal(actual, desired)
