"""Each kind of task is a pure function with typed arguments, which travel through the ledger as JSON and tables.

The function's annotations are all that is declared. The scheduler packs its arguments by them, and a worker unpacks
and checks them by the same. A dataclass may hold tables at any depth; they are stored under dotted names, such as
`market.tables.curve`.
"""

import dataclasses
import functools
import inspect
import json
import pkgutil
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl
import pydantic

from riskengine.sections import adapter
from riskengine.tables import Tables

KINDS = {
    "chain": "workers.risk:chain",
    "scenarios": "workers.risk:scenarios",
    "valuation": "workers.risk:valuation",
    "sums": "workers.risk:sums",
    "study": "workers.risk:study",
    "listings": "workers.risk:listings",
    # A scan's
    "paths": "workers.scan.prices:simulate",
    "scan": "workers.scan.prices:price",
    # A calibration's
    "clean": "workers.calibrate.cleaning:clean",
    "curve": "workers.calibrate.rate_market:build",
    "starts": "workers.calibrate.fitting:search",
    "finish": "workers.calibrate.fitting:finish",
    "rank": "workers.calibrate.ranking:rank",
    # An estimate's
    "search": "workers.estimate.fitting:search",
    "estimates": "workers.estimate.fitting:conclude",
    "chains": "workers.estimate.sampling:walk",
    "posterior": "workers.estimate.sampling:summarise",
    "likelihood": "workers.estimate.filtering:likelihood",
    "fits": "workers.estimate.fits:gather",
    "states": "workers.estimate.filtering:states",
    "smoothed": "workers.estimate.filtering:smooth",
    "rate_likelihood": "workers.estimate.rates:likelihood",
    "rate_states": "workers.estimate.rates:states",
    "rate_smoothed": "workers.estimate.rates:smooth",
    "echo": "workers.tasks:echo",
}

Parts = pl.DataFrame | Sequence[str]  # a new table, or the hashes of a stored one's parts
_TYPE = "type"  # the key that names a dataclass, where its argument admits several


def echo(**tables: pl.DataFrame) -> Tables:
    """A task that does nothing, by which benchmarks measure all that lies around a task."""
    return tables


def packed(kind: str, arguments: Mapping[str, object]) -> tuple[dict[str, pydantic.JsonValue], dict[str, Parts]]:
    """A task's settings as JSON, and its tables by name.

    A stored table is given as the hashes of its parts. A dataclass of stored tables is given as those by field.
    """
    function, settings, tables = pkgutil.resolve_name(KINDS[kind]), {}, dict[str, Parts]()
    for name, value in arguments.items():
        hint = _hint(function, name)
        setting = _pack(value, hint, name, tables)
        if not _is_tables(hint):
            settings[name] = setting
    return settings, tables


def run(kind: str, settings: Mapping[str, pydantic.JsonValue], tables: Tables) -> Tables:
    """Call a task with its packed arguments, and give its outputs by name."""
    function = pkgutil.resolve_name(KINDS[kind])
    names = dict.fromkeys([*settings, *(name.partition(".")[0] for name in tables)])
    outputs: Tables = function(
        **{name: _unpack(settings.get(name), _hint(function, name), name, tables) for name in names}
    )
    return outputs


def _pack(value: Any, hint: Any, path: str, tables: dict[str, Parts]) -> Any:
    hint = hint if value is None else _without_none(hint)
    if not _holds_tables(hint):
        return adapter(hint).dump_python(value, mode="json", warnings="error")
    if value is None:
        return None
    if hint is pl.DataFrame:
        if isinstance(value, pl.DataFrame) or value:
            tables[path] = value
        return None
    if hint == Tables:
        for name, table in value.items():
            _pack(table, pl.DataFrame, f"{path}.{name}", tables)
        return None
    if typing.get_origin(hint) is Sequence:
        return [_pack(item, typing.get_args(hint)[0], f"{path}.{place}", tables) for place, item in enumerate(value)]
    kind: Any = hint if isinstance(value, Mapping) else type(value)
    given = value if isinstance(value, Mapping) else vars(value)
    fields = {name: _pack(given.get(name), field, f"{path}.{name}", tables) for name, field in _fields(kind).items()}
    return {_TYPE: kind.__name__} | {name: field for name, field in fields.items() if field is not None}


def _unpack(setting: Any, hint: Any, path: str, tables: Tables) -> Any:
    if not _holds_tables(hint):
        return adapter(hint).validate_json(json.dumps(setting))
    hint = _without_none(hint)
    if hint is pl.DataFrame:
        return tables.get(path)
    if hint == Tables:
        return {name.removeprefix(f"{path}."): table for name, table in tables.items() if name.startswith(f"{path}.")}
    if setting is None:
        return None
    if typing.get_origin(hint) is Sequence:
        return [_unpack(item, typing.get_args(hint)[0], f"{path}.{at}", tables) for at, item in enumerate(setting)]
    kind = next(kind for kind in _family(hint) if kind.__name__ == setting[_TYPE])
    fields = _fields(kind).items()
    return kind(**{name: _unpack(setting.get(name), field, f"{path}.{name}", tables) for name, field in fields})


@functools.cache
def _hint(function: Callable[..., Any], name: str) -> Any:
    """The annotation of one argument."""
    parameters = inspect.signature(function).parameters
    if name not in parameters:
        rest = [one.name for one in parameters.values() if one.kind is one.VAR_KEYWORD]
        if not rest:
            raise TypeError(f"the task {function.__name__} has no argument {name!r}")
        name = rest[0]
    return typing.get_type_hints(function, include_extras=True)[name]


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    """The annotations of a dataclass."""
    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _without_none(hint: Any) -> Any:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    others = [one for one in typing.get_args(hint) if one is not types.NoneType]
    return others[0] if is_union and len(others) == 1 else hint


def _family(kind: type[Any]) -> list[Any]:
    """A class and all that derive from it."""
    return [kind, *(descendant for child in type.__subclasses__(kind) for descendant in _family(child))]


def _is_tables(hint: Any) -> bool:
    return _without_none(hint) in (pl.DataFrame, Tables)


@functools.cache
def _holds_tables(hint: Any) -> bool:
    """Whether a value of this type needs more than JSON. That of an abstract class may."""
    if dataclasses.is_dataclass(hint) and isinstance(hint, type):
        return inspect.isabstract(hint) or any(map(_holds_tables, _fields(hint).values()))
    is_container = typing.get_origin(hint) in (Sequence, typing.Union, types.UnionType)
    return _is_tables(hint) or (is_container and any(map(_holds_tables, typing.get_args(hint))))
