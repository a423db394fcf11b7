"""The stresses, the historical scenarios, VaR and its backtest, for each book and for all together."""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from pricing.kernels.jit import Matrix
from pricing.risk.measures import Coverage, coverage, tail_size, var_and_es
from riskengine.tables import Tables

ALL = ""  # the book that stands for the whole portfolio

_CASES = pl.Schema({"column": pl.Int64, "set": pl.String, "date": pl.Date, "scenario": pl.String})
_KINDS = {int: pl.Int64, float: pl.Float64, str: pl.String}
_TESTS = pl.Schema({name: _KINDS[kind] for name, kind in Coverage.__annotations__.items()})


class _Books:
    """The whole portfolio and then each book, with their changes in value."""

    def __init__(self, changes: pl.DataFrame, columns: pl.DataFrame | None) -> None:
        self.names = pl.concat([pl.Series("book", [ALL]), changes["book"]]).unique().sort()
        self._changes, self._place = changes, self.names.search_sorted(changes["book"]).to_numpy()
        self.positions, self.failed = (self.sums(name)[:, 0] for name in ("positions", "failed"))
        self.history, self._left_out = self.sums("history"), self.sums("left_out")
        self._period = np.empty(0, int) if columns is None else columns["period"].to_numpy()

    def sums(self, name: str) -> Matrix:
        parts = self._changes[name].to_numpy() if name in self._changes else np.empty((self._changes.height, 0))
        parts = parts[:, None] if parts.ndim == 1 else parts
        sums = np.zeros((len(self.names), parts.shape[1]))
        np.add.at(sums, self._place, parts)
        sums[0] = sums.sum(axis=0)  # until now it held the positions that have no book
        return sums

    def pnl(self, cases: pl.DataFrame) -> Matrix:
        return self.history[:, cases["column"].to_numpy()]

    def missing(self, cases: pl.DataFrame) -> Matrix:
        return self._left_out[:, self._period[cases["column"].to_numpy()]]

    def table(self, cases: pl.DataFrame, missing: Matrix, **measures: Matrix) -> pl.DataFrame:
        """A row for each book and case. A book that lacks all its positions has no number."""
        table = self.names.to_frame().join(cases, how="cross", maintain_order="left_right")
        missing = (
            np.broadcast_to(missing, (len(self.names), cases.height))
            if cases.height
            else np.empty((len(self.names), 0))
        )
        known = pl.Series(((missing < self.positions[:, None]) | (missing == 0)).ravel())
        numbers = (
            pl.when(known).then(pl.Series(values.ravel() + 0.0)).alias(name) for name, values in measures.items()
        )
        return table.with_columns(*numbers, missing=pl.Series(missing.ravel()).cast(pl.Int64))


def add_up(
    *,
    spot_shifts: list[float],
    vol_shifts: list[float],
    confidences: list[float],
    window: int,
    changes: pl.DataFrame,
    columns: pl.DataFrame | None = None,
    cases: pl.DataFrame | None = None,
) -> Tables:
    books, cases = _Books(changes, columns), pl.DataFrame(schema=_CASES) if cases is None else cases
    stress = books.sums("stress").reshape(len(books.names), len(vol_shifts), len(spot_shifts)).transpose(0, 2, 1)
    grid = pl.DataFrame(
        {"spot_shift": np.repeat(spot_shifts, len(vol_shifts)), "vol_shift": np.tile(vol_shifts, len(spot_shifts))}
    )
    recent, tests = cases.filter(set="var"), cases.filter(set="test")
    worst_first = recent["column"].gather(np.argsort(books.pnl(recent)[0], kind="stable"))
    return {
        "stress": books.table(grid, books.failed[:, None], pnl=stress),
        "stress_tests": books.table(tests.select("scenario"), books.missing(tests), pnl=books.pnl(tests)),
        "tail": worst_first.head(max((tail_size(window, one) for one in confidences), default=0)).to_frame(),
        **_historical(books, recent, confidences, ""),
        **_historical(books, cases.filter(set="stressed"), confidences, "stressed_"),
        **_backtest(books, cases, confidences, window),
    }


def _levels(confidences: list[float]) -> pl.DataFrame:
    return pl.DataFrame({"confidence": confidences}, schema={"confidence": pl.Float64})


def _historical(books: _Books, days: pl.DataFrame, confidences: list[float], prefix: str) -> Tables:
    pnl, missing, confidences = books.pnl(days), books.missing(days), confidences if days.height else []
    var, es = var_and_es(pnl, confidences)
    return {
        f"{prefix}scenarios": books.table(days.select("date"), missing, pnl=pnl),
        f"{prefix}var": books.table(_levels(confidences), missing[:, :1], var=var, es=es),
    }


def _backtest(books: _Books, cases: pl.DataFrame, confidences: list[float], window: int) -> Tables:
    """A day's window is the days before it in one long `replay`; or, rescaled for that day, one of the `replays`."""
    days, sliding, apart = (cases.filter(set=name) for name in ("actual", "replay", "replays"))
    confidences, missing = confidences if days.height else [], books.missing(days)[:, :1]
    var = np.zeros((len(books.names), len(confidences), days.height))
    for book, pnl in enumerate(books.pnl(apart if apart.height else sliding) if days.height else ()):
        windows = pnl.reshape(-1, window) if apart.height else sliding_window_view(pnl[:-1], window)
        var[book] = var_and_es(windows, confidences)[0].T
    pnl = np.broadcast_to(books.pnl(days)[:, None], var.shape)
    exceptions = -pnl > var
    cells = _levels(confidences).join(days.select("date"), how="cross", maintain_order="left_right")
    table = books.table(cells, missing, var=var, pnl=pnl, exception=exceptions.astype(float))
    rows = [coverage(own, level) for book in exceptions for own, level in zip(book, confidences, strict=True)]
    tests = books.table(_levels(confidences), missing, known=var[:, :, :1]).hstack(
        pl.DataFrame(rows, _TESTS, orient="row")
    )
    tests = tests.select(
        "book", "confidence", pl.when(pl.col("known").is_not_null()).then(pl.col(_TESTS.names())), "missing"
    )
    return {"backtest": table.cast({"exception": pl.Int64}), "backtest_tests": tests}
