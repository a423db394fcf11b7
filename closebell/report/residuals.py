"""Whether a filter's residuals look like independent standard normals, as they do if the model is true."""

from typing import Any

import numpy as np

from closebell.report import charts
from closebell.report.charts import Series
from pricing.kernels.jit import Vector

LAGS = 20
LEAST_DAYS = 2 * LAGS
QUANTILES = 200  # drawn evenly by their normal score, so that the tails show in full


def autocorrelations(values: Vector) -> Vector:
    centred = values - values.mean()
    products = [(centred[:-lag] * centred[lag:]).sum() for lag in range(1, LAGS + 1)]
    return np.asarray(np.divide(products, (centred**2).sum()))


def ljung_box(values: Vector) -> float:
    """The chance of so much autocorrelation if there is none."""
    from scipy.special import chdtrc

    count = len(values)
    statistic = count * (count + 2) * (autocorrelations(values) ** 2 / (count - np.arange(1, LAGS + 1))).sum()
    return float(chdtrc(LAGS, statistic))


def diagnostics(residuals: Vector) -> dict[str, Any] | None:
    from scipy.special import ndtr, ndtri

    if len(residuals) < LEAST_DAYS or not np.ptp(residuals**2):
        return None
    count, scores = len(residuals), (residuals - residuals.mean()) / residuals.std()
    ranks = np.unique((count * ndtr(np.linspace(-1, 1, QUANTILES) * ndtri(1 - 0.5 / count))).astype(int))
    normal, lags = ndtri((ranks + 0.5) / count), np.arange(1.0, LAGS + 1)
    ranked, line = Series("", normal, np.sort(residuals)[ranks]), Series("", normal[[0, -1]], normal[[0, -1]])
    by_lag = [
        Series("residuals", lags, autocorrelations(residuals)),
        Series("squares", lags, autocorrelations(residuals**2)),
    ]
    return {
        "figures": {
            "Mean": (float(residuals.mean()), "0"),
            "Standard deviation": (float(residuals.std()), "1"),
            "Skewness": (float((scores**3).mean()), "0"),
            "Excess kurtosis": (float((scores**4).mean() - 3), "0"),
            f"Ljung-Box p, {LAGS} lags": (ljung_box(residuals), "above 0.01"),
            "The same of the squares": (ljung_box(residuals**2), "above 0.01"),
        },
        "charts": [
            charts.fitted("normal quantile", "residual", ranked, [line]),
            charts.lines("lag", "autocorrelation", by_lag),
        ],
    }
