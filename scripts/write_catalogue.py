"""Write docs/catalogue.md from the tables in the code: python scripts/write_catalogue.py"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pricing.catalogue import INSTRUMENTS, MODELS, TABLE, find_method
from pricing.errors import PricingError
from pricing.estimation.models import STATE_MODELS
from pricing.instruments import TERMS_OF
from pricing.methods.classic import FOR_ANY_MODEL
from pricing.models.model import Model, Quantity
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.instruments import RATE_TERMS_OF
from pricing.rates.methods import MONTE_CARLO, find_pricer
from pricing.rates.models.model import RateModel

PAGE = Path(__file__).parents[1] / "docs" / "catalogue.md"
TEXT = """\
# Catalogue

Every model, parameter, instrument and method, as the code has them. `python scripts/write_catalogue.py` writes this
page. Ranges include their ends. An input in brackets may be left out.

## Models of a spot

[models.md](models.md) has their laws.

{models}

## Methods for options on a spot

A scan or a call may name any method of its row. With cash dividends, term structures or a barrier's dates, `auto` takes
the first of the row that handles them. An instrument that a model has no row for cannot be priced under it.
The methods are described under [European options](european.md), [American options](american.md),
[textbook transforms](methods.md), [grids](grids.md), [SABR](sabr.md) and [simulation](simulation.md).
The textbook transforms are {textbook}.

{methods}

## Instruments on a spot

Each has a `right`, a `strike` and an expiry. [instruments.md](instruments.md) has the payoffs, and the
schedules that they take.

{instruments}

## Models of rates

[rate-models.md](rate-models.md) has their laws, and the methods.

{rate_models}

The HJM models also take the schedule `loadings`, which may stand for `sigma`.

## Methods for rates

{rate_methods}

## Instruments on rates

These are the terms of a [scan or a call](rate-models.md#instruments). A risk job's
[positions](rates.md#positions) have dates instead.

{rate_instruments}

## Models of a price history

[estimate.md](estimate.md#models) has their laws. The models of a [panel of rates](rate-estimation.md#models)
are the affine ones above.

{state_models}
"""


def table(headings: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, "|".join(["---"] * (headings.count("|") + 1)), *(" | ".join(row) for row in rows)]
    return "\n".join(f"|{line}|" if line.startswith("---") else f"| {line} |" for line in lines)


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def number(value: float) -> str:
    text = f"{value:.7g}" if abs(value) < 1e5 else f"{value:g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def described(quantity: Quantity) -> str:
    low, high = number(quantity.low), number(quantity.high)
    if quantity.words:
        extent = ": " + " / ".join(f"`{word}`" for word in quantity.words)
    elif math.isinf(quantity.high):
        extent = "" if math.isinf(quantity.low) else f" from {low}"
    else:
        extent = f" {low} to {high}"
    return f"`{quantity.name}`{extent}" if quantity.default is None else f"(`{quantity.name}`{extent})"


def inputs(quantities: Iterable[Quantity], *schedules: str) -> str:
    return ", ".join([*map(described, quantities), *(f"the schedule `{name}`" for name in schedules if name)])


def spot_methods(model: Model, instrument: str) -> tuple[str, ...]:
    names = [method.name for own, name, method in TABLE if own is model and name == instrument]
    return tuple(dict.fromkeys([find_method(model, instrument).name, *names])) if names else ()


def rate_methods(model: RateModel, instrument: str) -> tuple[str, ...]:
    try:
        names = [find_pricer(model, instrument, name).method.name for name in ("auto", model.method, MONTE_CARLO)]
    except PricingError:
        return ()
    return tuple(dict.fromkeys(names))


def method_rows(
    models: Iterable[Model] | Iterable[RateModel],
    instruments: Iterable[str],
    methods_of: Callable[..., tuple[str, ...]],
) -> Iterator[list[str]]:
    """Instruments with the same methods share a row, and so do models with the same such row."""
    shared: dict[tuple[tuple[str, ...], tuple[str, ...]], list[str]] = {}
    for model in models:
        served: dict[tuple[str, ...], list[str]] = {}
        for instrument in instruments:
            served.setdefault(methods_of(model, instrument), []).append(instrument)
        for methods, own in served.items():
            shared.setdefault((tuple(own), methods), []).append(model.name)
    for (own, methods), names in shared.items():
        if methods:
            others = listed(methods[1:]).replace(listed(FOR_ANY_MODEL), "the textbook transforms")
            yield [listed(names), listed(own), listed(methods[:1]), others]


def page() -> str:
    methods = "Models | Instruments | `auto` | Others"
    return TEXT.format(
        textbook=listed(FOR_ANY_MODEL),
        models=table(
            "`model` | Parameters",
            ([f"`{name}`", inputs(model.parameters, model.surface)] for name, model in MODELS.items()),
        ),
        methods=table(methods, method_rows(MODELS.values(), INSTRUMENTS, spot_methods)),
        instruments=table("`instrument` | Terms", ([f"`{name}`", inputs(terms)] for name, terms in TERMS_OF.items())),
        rate_models=table(
            "`model` | Today's curve | Parameters",
            (
                [f"`{name}`", "Is given" if model.takes_curve else "Is its own", inputs(model.parameters)]
                for name, model in RATE_MODELS.items()
            ),
        ),
        rate_methods=table(methods, method_rows(RATE_MODELS.values(), RATE_TERMS_OF, rate_methods)),
        rate_instruments=table(
            "`instrument` | Terms", ([f"`{name}`", inputs(terms)] for name, terms in RATE_TERMS_OF.items())
        ),
        state_models=table(
            "`model` | Parameters | `filter`",
            (
                [f"`{name}`", listed(one.name for one in model.parameters), listed(model.filters)]
                for name, model in STATE_MODELS.items()
            ),
        ),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
