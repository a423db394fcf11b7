"""The geometry of charts, which the templates draw as SVG."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.kernels.jit import Vector

WIDTH, HEIGHT = 520, 300
LEFT, RIGHT, TOP, BOTTOM = 64, WIDTH - 24, 16, HEIGHT - 44
BINS = 40
WIDE_RIGHT, WIDE_BOTTOM = 1048, 186  # of a chart across the page
DATE_WIDTHS = {"Y": 48, "M": 70, "D": 95}  # of a label on an axis, with its gap
MOST_COLUMNS = 500  # into which a long history is gathered


class Axis:
    """From round number to round number around the values."""

    def __init__(self, label: str, values: Iterable[ArrayLike], start: float, end: float) -> None:
        every = np.concatenate([np.ravel(part) for part in values])
        low, high = float(every.min()), float(every.max())
        if high - low <= 1e-12 * max(abs(low), abs(high), 1e-280):
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        power = 10 ** math.floor(math.log10((high - low) / 6))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= (high - low) / 6)
        ticks = np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * float(step)
        self.label, self._ends, self._places = label, (ticks[0], ticks[-1]), (start, end)
        self.ticks = [(place, f"{tick:,.10g}") for place, tick in zip(self.place(ticks), ticks, strict=True)]

    @property
    def reach(self) -> tuple[float, float]:
        return self._places

    def place(self, values: ArrayLike) -> list[float]:
        return list(np.interp(np.ravel(values).astype(float), self._ends, self._places).round(1).tolist())


class DateAxis(Axis):
    """Of days since 1970, from the first to the last, with ticks on round years, months or days."""

    def __init__(self, days: Vector, start: float, end: float) -> None:
        low, high = int(days.min()), int(days.max())
        low, high = (low - 1, high + 1) if low == high else (low, high)
        self.label, self._ends, self._places = "", (low, high), (start, end)
        unit, length = ("Y", 365) if high - low > 1200 else ("M", 30) if high - low > 100 else ("D", 1)
        most = min((end - start) / DATE_WIDTHS[unit], 9)
        step = next(size for size in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if (high - low) / length / size <= most)
        first, last = np.array([low, high], "datetime64[D]").astype(f"datetime64[{unit}]").astype(int)
        ticks = np.array([one for one in range(first, last + 1) if not (one + 1970 * (unit == "Y")) % step], int)
        dates = ticks.astype(f"datetime64[{unit}]")
        dates = dates[dates.astype("datetime64[D]").astype(int) >= low]
        self.ticks = list(zip(self.place(dates.astype("datetime64[D]").astype(int)), map(str, dates), strict=True))


class Series(NamedTuple):
    label: str
    x: Vector
    y: Vector  # NaN breaks a line


class Chart(NamedTuple):
    x: Axis
    y: Axis
    lines: Sequence[tuple[str, str]] = ()  # label and SVG path
    dots: str = ""  # an SVG path
    bars: Sequence[tuple[float, float, float, bool]] = ()  # left, right, top, and whether it is a loss
    marks: Sequence[tuple[str, float]] = ()  # upright lines
    band: str = ""  # an SVG path around an area
    fine: bool = False  # whether its lines have so many turns that they must be thin


def some(count: int, most: int) -> list[int]:
    """Places that are spread evenly."""
    return list(np.unique(np.linspace(0, count - 1, most if count else 0).round().astype(int)).tolist())


def _axes(x_label: str, y_label: str, series: Sequence[Series]) -> tuple[Axis, Axis]:
    xs, ys = ([values[np.isfinite(values)] for values in side] for side in list(zip(*series, strict=True))[1:])
    return Axis(x_label, xs, LEFT, RIGHT), Axis(y_label, ys, BOTTOM, TOP)


def _path(series: Series, x: Axis, y: Axis, joined: bool) -> str:
    known = np.isfinite(series.x + series.y)
    follows = np.append(False, known[:-1])[known] & joined
    places = zip(follows, x.place(series.x[known]), y.place(series.y[known]), strict=True)
    return "".join(f"L{across} {up}" if line else f"M{across} {up}h0" for line, across, up in places)


def lines(x_label: str, y_label: str, series: Sequence[Series]) -> Chart:
    x, y = _axes(x_label, y_label, series)
    return Chart(x, y, lines=[(one.label, _path(one, x, y, joined=True)) for one in series])


def scatter(x_label: str, y_label: str, series: Series) -> Chart:
    x, y = _axes(x_label, y_label, [series])
    return Chart(x, y, dots=_path(series, x, y, joined=False))


def fitted(x_label: str, y_label: str, dots: Series, series: Sequence[Series]) -> Chart:
    """Observations, with lines that they should follow."""
    x, y = _axes(x_label, y_label, [dots, *series])
    return Chart(x, y, [(one.label, _path(one, x, y, joined=True)) for one in series], _path(dots, x, y, joined=False))


def _columns(values: Vector, reduce: np.ufunc) -> Vector:
    starts = np.unique(np.linspace(0, len(values), MOST_COLUMNS, endpoint=False).astype(int))
    return np.asarray(reduce.reduceat(values, starts))


def thinned(series: Series) -> Series:
    """A long line by the lowest and highest point of each column, so that no spike is lost."""
    if len(series.x) <= 2 * MOST_COLUMNS:
        return series
    extremes = np.column_stack((_columns(series.y, np.fmin), _columns(series.y, np.fmax))).ravel()
    return Series(series.label, np.repeat(_columns(series.x, np.fmin), 2), extremes)


def history(
    label: str, series: Sequence[Series], band: tuple[Vector, Vector] | None = None, wide: bool = True
) -> Chart:
    """By days since 1970. The band lies along the days of the first series."""
    days = series[0].x
    edges = [
        Series("", _columns(days, np.fmin), _columns(*edge))
        for edge in zip(band or (), (np.fmin, np.fmax), strict=False)
    ]
    x = DateAxis(days, LEFT, WIDE_RIGHT if wide else RIGHT)
    y = Axis(label, [one.y[np.isfinite(one.y)] for one in (*series, *edges)], WIDE_BOTTOM if wide else BOTTOM, TOP)
    paths = [(one.label, _path(thinned(one), x, y, joined=True)) for one in series]
    if not edges:
        return Chart(x, y, paths, fine=len(days) > MOST_COLUMNS / 2)
    known = np.isfinite(edges[0].y + edges[1].y)
    around = Series("", *(np.append(low[known], high[known][::-1]) for low, high in list(zip(*edges, strict=True))[1:]))
    return Chart(x, y, paths, band=_path(around, x, y, joined=True), fine=len(days) > MOST_COLUMNS / 2)


def with_dots(chart: Chart, dots: Series) -> Chart:
    return chart._replace(dots=_path(dots, chart.x, chart.y, joined=False), fine=True)


def histogram(label: str, values: Vector, marks: Mapping[str, float], counted: str = "days") -> Chart:
    """Bars of days below zero are losses."""
    x = Axis(label, [values], LEFT, RIGHT)
    counts, edges = np.histogram(x.place(values), BINS, (LEFT, RIGHT))
    y, (zero,) = Axis(counted, [0, 4, counts], BOTTOM, TOP), x.place(0) if counted == "days" else [0.0]
    bars = zip(edges[:-1].round(1), edges[1:].round(1), y.place(counts), edges[:-1] + edges[1:] < 2 * zero, strict=True)
    return Chart(x, y, bars=list(bars), marks=list(zip(marks, x.place(list(marks.values())), strict=True)))
