"""From a table of options to batches that one method can price, with a reason for each row that is left out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl
from numpy.typing import NDArray

from pricing.batch import Batch, Method
from pricing.blas import steady_for
from pricing.catalogue import by_needs, find_method, find_model
from pricing.errors import PricingError
from pricing.inputs import TEXT_INPUTS, checked, optional_inputs, quantities_of
from pricing.models.model import Model
from riskengine.rows import Failures, Mask, Rows, alike, floats, texts

SIGN = pl.col("right").replace_strict({"call": 1.0, "put": -1.0}, default=None, return_dtype=pl.Float64).alias("sign")


class Group(NamedTuple):
    """Some rows of a table of options, with the model and the method that price them in one call."""

    rows: Rows
    model: Model
    method: Method
    batch: Batch

    def take(self, chosen: NDArray[Any] | slice) -> "Group":
        """The group of just these of its rows."""
        return self._replace(rows=self.rows[chosen], batch=self.batch.take(chosen))


def checked_batch(
    contracts: pl.DataFrame, rows: Rows, model: Model | None, instrument: str, failures: Failures
) -> tuple[Rows, Batch]:
    """Those of the rows whose inputs are sound, and their batch. The others are added to `failures`."""
    chosen, optional = contracts[rows], (*optional_inputs(model, instrument), "elapsed", "part")
    names = ["sign", *(quantity.name for quantity in quantities_of(model, instrument))]
    names += [name for name in optional if name in chosen.columns and chosen[name].count()]
    given = {name: (texts if name in TEXT_INPUTS else floats)(chosen, name) for name in names}
    batch, faults = checked(model, instrument, given)
    return _without(faults, rows, batch, failures)


def _without(faults: dict[int, str], rows: Rows, batch: Batch, failures: Failures) -> tuple[Rows, Batch]:
    failures.add(rows[list(faults)], faults.values())
    good = ~failures.failed[rows]
    return (rows[good], batch.take(good)) if not good.all() else (rows, batch)


def option_groups(contracts: pl.DataFrame, chosen: Mask, failures: Failures) -> Iterator[Group]:
    """Group the chosen rows by model, instrument and method. Those that no method suits are added to `failures`."""
    kinds = alike(contracts, chosen & ~failures.failed, "model", "instrument", "method")
    for (name, instrument, wanted), rows in kinds:
        try:
            model = find_model(name)
            find_method(model, instrument, wanted or "auto")
        except PricingError as error:
            failures.add(rows, str(error))
            continue
        rows, batch = checked_batch(contracts, rows, model, instrument, failures)
        for needs, places in by_needs(instrument, batch) if len(rows) else ():
            try:
                method = find_method(model, instrument, wanted or "auto", needs)
            except PricingError as error:
                failures.add(rows[places], str(error))
                continue
            suited, part = _without(method.faults(batch.take(places)), rows[places], batch.take(places), failures)
            if len(suited):
                with steady_for(model):  # while the caller prices it
                    yield Group(suited, model, method, part)
