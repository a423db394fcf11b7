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

    def place(self, values: ArrayLike) -> list[float]:
        return list(np.interp(np.ravel(values).astype(float), self._ends, self._places).round(1).tolist())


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


def histogram(label: str, values: Vector, marks: Mapping[str, float]) -> Chart:
    x = Axis(label, [values], LEFT, RIGHT)
    counts, edges = np.histogram(x.place(values), BINS, (LEFT, RIGHT))
    y, (zero,) = Axis("days", [0, 4, counts], BOTTOM, TOP), x.place(0)
    bars = zip(edges[:-1].round(1), edges[1:].round(1), y.place(counts), edges[:-1] + edges[1:] < 2 * zero, strict=True)
    return Chart(x, y, bars=list(bars), marks=list(zip(marks, x.place(list(marks.values())), strict=True)))
