"""From a table of contracts to batches that one method can price, with a reason for each row that is left out."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import Batch, Method
from pricing.catalogue import by_needs, find_method, find_model
from pricing.errors import PricingError
from pricing.inputs import TEXT_INPUTS, checked, optional_inputs, quantities_of
from pricing.kernels.jit import Vector
from pricing.models.model import Model
from workers.blas import steady_for

Rows = NDArray[np.int64]
Tables = dict[str, pl.DataFrame]

SIGN = pl.col("right").replace_strict({"call": 1.0, "put": -1.0}, default=None, return_dtype=pl.Float64).alias("sign")


class Failures:
    """The first reason why each row cannot be done."""

    def __init__(self, count: int) -> None:
        self.failed = np.zeros(count, dtype=bool)
        self._reasons: dict[int, str] = {}

    def add(self, rows: Rows, reasons: str | Iterable[str]) -> None:
        each = [reasons] * len(rows) if isinstance(reasons, str) else reasons
        for row, reason in zip(rows.tolist(), each, strict=True):
            self._reasons.setdefault(row, reason)
        self.failed[rows] = True

    def add_where(self, table: pl.DataFrame, condition: pl.Expr, reason: pl.Expr) -> None:
        if len(rows := table.select(condition).to_series().arg_true()):
            self.add(rows.to_numpy(), table[rows].with_columns(_reason=reason)["_reason"])

    def column(self) -> pl.Series:
        reasons = pl.repeat(None, len(self.failed), dtype=pl.String, eager=True)
        return reasons.scatter(list(self._reasons), list(self._reasons.values())) if self._reasons else reasons


class Group(NamedTuple):
    rows: Rows
    model: Model
    method: Method
    batch: Batch

    def take(self, chosen: NDArray[Any] | slice) -> "Group":
        return self._replace(rows=self.rows[chosen], batch=self.batch.take(chosen))


def floats(table: pl.DataFrame, name: str) -> Vector:
    """As kernels need them: writable, and NaN where the cell or the whole column is empty."""
    return np.array(table[name].to_numpy(), dtype=float) if name in table.columns else np.full(table.height, np.nan)


def alike(table: pl.DataFrame, chosen: NDArray[np.bool_], *keys: str) -> Iterator[tuple[tuple[Any, ...], Rows]]:
    """The chosen rows, grouped by their keys."""
    groups = table.select(keys).with_row_index("_row").filter(chosen).group_by(keys, maintain_order=True).agg("_row")
    for key, rows in zip(groups.select(keys).rows(), groups["_row"], strict=True):
        yield key, rows.to_numpy().astype(np.int64)


def texts(table: pl.DataFrame, name: str) -> NDArray[np.object_]:
    """Rows with the same text share one string, as a surface is long."""
    if name not in table.columns:
        return np.full(table.height, None)
    distinct = table[name].cast(pl.String).unique().drop_nulls().sort()
    places = distinct.search_sorted(table[name].cast(pl.String)).to_numpy().astype(np.int64)
    return np.array([*distinct, None], object)[np.where(table[name].is_null().to_numpy(), -1, places)]


def checked_batch(
    contracts: pl.DataFrame, rows: Rows, model: Model | None, instrument: str, failures: Failures
) -> tuple[Rows, Batch]:
    """Those of the rows whose inputs are sound."""
    own, optional = contracts[rows], (*optional_inputs(model, instrument), "elapsed", "part")
    names = ["sign", *(quantity.name for quantity in quantities_of(model, instrument))]
    names += [name for name in optional if name in own.columns and own[name].count()]
    given = {name: (texts if name in TEXT_INPUTS else floats)(own, name) for name in names}
    batch, found = checked(model, instrument, given)
    return _without(found, rows, batch, failures)


def _without(found: dict[int, str], rows: Rows, batch: Batch, failures: Failures) -> tuple[Rows, Batch]:
    failures.add(rows[list(found)], found.values())
    good = ~failures.failed[rows]
    return (rows[good], batch.take(good)) if not good.all() else (rows, batch)


def option_groups(contracts: pl.DataFrame, chosen: NDArray[np.bool_], failures: Failures) -> Iterator[Group]:
    for (name, instrument, wanted), rows in alike(
        contracts, chosen & ~failures.failed, "model", "instrument", "method"
    ):
        try:
            model = find_model(name)
            find_method(model, instrument, wanted or "auto")
        except PricingError as error:
            failures.add(rows, str(error))
            continue
        rows, batch = checked_batch(contracts, rows, model, instrument, failures)
        for needs, own in by_needs(instrument, batch) if len(rows) else ():
            try:
                method = find_method(model, instrument, wanted or "auto", needs)
            except PricingError as error:
                failures.add(rows[own], str(error))
                continue
            suited, part = _without(method.faults(batch.take(own)), rows[own], batch.take(own), failures)
            if len(suited):
                with steady_for(model):  # while the caller prices it
                    yield Group(suited, model, method, part)


def number_columns(columns: Mapping[str, Vector], failed: NDArray[np.bool_]) -> list[pl.Series]:
    """Empty where the row failed, and never a negative zero."""
    return [
        pl.Series(name, np.where(failed, np.nan, values + 0.0), nan_to_null=True) for name, values in columns.items()
    ]


def notes(texts: Iterable[str]) -> pl.DataFrame:
    """Warnings, as the table in which they travel."""
    return pl.DataFrame({"note": list(texts)}, schema={"note": pl.String})
