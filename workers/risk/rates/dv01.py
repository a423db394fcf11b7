"""What each book gains if one quote of a curve rises by a basis point. Options on that curve count by their rho."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from pricing.batch import BASIS_POINT, POINT
from pricing.blas import one_blas_thread
from pricing.kernels.jit import Matrix
from pricing.rates.bootstrap import Bootstrap
from pricing.rates.conventions import Conventions
from pricing.rates.dates import as_dates, years_from
from riskengine.market.curves import CURVE_QUOTES, bootstrap_of
from riskengine.rows import floats
from riskengine.tables import Tables
from workers.risk.currencies import curves_by_currency
from workers.risk.rates.desk import IN_RATES
from workers.risk.rates.valuation import across, around
from workers.risk.scenarios import ALL

DV01 = pl.Schema({"book": pl.String, "currency": pl.String})
DV01.update(CURVE_QUOTES | {"end": pl.Date(), "dv01": pl.Float64(), "missing": pl.Int64()})


def add_up(
    *,
    as_of: str,
    currency: str | None,
    conventions: dict[str, dict[str, Any]],
    positions: pl.DataFrame,
    valued: pl.DataFrame,
    curve_quotes: pl.DataFrame,
    dv01_parts: pl.DataFrame | None = None,
) -> Tables:
    day, tables = dt.date.fromisoformat(as_of), [pl.DataFrame(schema=DV01)]
    held = positions.select("id", "book", "instrument", "expiry").join(valued, on="id", maintain_order="left")
    held = held.filter(IN_RATES | (pl.col("expiry") > day), pl.col("status") != "expired")
    for code, quotes in sorted(curves_by_currency(curve_quotes).items()):
        if (own := held.filter(currency=code)).is_empty():
            continue
        books = pl.concat([pl.Series("book", [ALL]), own["book"]]).unique().sort()
        with one_blas_thread():
            bootstrap = bootstrap_of(quotes, day, Conventions(**conventions[code]))
            sums = _of_options(bootstrap, own.filter(~IN_RATES, status="ok"), books)
        parts = (
            () if dv01_parts is None else dv01_parts.filter(pl.col("book").is_in(books.implode()), currency=code).rows()
        )
        for book, _, amounts in parts:
            sums[books.search_sorted(book)] += amounts
        tables.append(_rows(own, books, sums, quotes[bootstrap.order].with_columns(end=bootstrap.ends)))
        tables[-1] = tables[-1].with_columns(currency=pl.lit(code or currency or "")).select(DV01.names()).cast(DV01)
    return {"dv01": pl.concat(tables).sort("book", maintain_order=True)}


def _of_options(bootstrap: Bootstrap, options: pl.DataFrame, books: pl.Series) -> Matrix:
    t, expiry = np.unique(years_from(bootstrap.as_of, as_dates(options["expiry"].to_numpy())), return_inverse=True)
    logs = across(bootstrap.solve(bootstrap.rates + around(len(bootstrap.rates), BASIS_POINT)).T)
    rises, sums = -bootstrap.nodes.weights(t) @ logs / t[:, None], np.zeros((len(books), len(logs)))
    book, rho = books.search_sorted(options["book"]).to_numpy(), floats(options, "rho") / POINT
    for quote, rise in enumerate(rises.T):
        sums[:, quote] = np.bincount(book, rho * rise[expiry], len(books))
    return sums


def _rows(held: pl.DataFrame, books: pl.Series, sums: Matrix, quotes: pl.DataFrame) -> pl.DataFrame:
    """Until now the first book has held the positions that have none. One that lacks all of its own has no number."""
    book, failed = books.search_sorted(held["book"]).to_numpy(), (held["status"] == "failed").to_numpy()
    missing, priced = (np.bincount(book[chosen], minlength=len(books)) for chosen in (failed, ~failed))
    sums[0], missing[0], priced[0] = sums.sum(axis=0), missing.sum(), priced.sum()
    table = books.to_frame().with_columns(missing=missing).join(quotes, how="cross", maintain_order="left_right")
    return table.with_columns(
        dv01=pl.Series(np.where(priced[:, None] > 0, sums + 0.0, np.nan).ravel(), nan_to_null=True)
    )
