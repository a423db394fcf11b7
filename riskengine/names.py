"""Names that settings give and that are not held. Each may be a slip of the pen, or a position that was closed."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import polars as pl

from pricing.errors import unknown
from riskengine.market.snapshot import Market
from riskengine.scenarios.settings import StressTest
from riskengine.sections import ANY

_KIND_OF_MOVE = {"spot": "underlying", "vol": "underlying", "fx": "foreign currency"}
_KIND_OF_MOVE |= dict.fromkeys(("rate", "curve", "rate_vol"), "currency")


class Named(NamedTuple):
    """A `name` at some `place` among the settings. Its `kind` says if it is of an underlying, a book or a currency."""

    place: str
    kind: str
    name: str


def named_by_tests(tests: Mapping[str, StressTest]) -> Iterator[Named]:
    """The underlyings and the currencies that these stress tests move."""
    for label, test in tests.items():
        for key, kind in _KIND_OF_MOVE.items():
            yield from (Named(f"the stress test {label!r}", kind, name) for name in getattr(test, key))


def not_held(named: Iterable[Named], positions: pl.DataFrame, market: Market) -> list[str]:
    """A warning for each of these names that none of the positions has."""
    known = {kind: set(positions[kind].unique()) for kind in ("underlying", "book")}
    currencies = set(market.currencies_of(known["underlying"]))
    known |= {"currency": currencies | {market.currency}, "foreign currency": currencies - {market.currency}}
    return [
        f"{place} names what is not held: {unknown(kind, name, sorted(filter(None, known[kind]))[:20])}"
        for place, kind, name in dict.fromkeys(named)
        if name not in (ANY, "") and name not in known[kind]
    ]
