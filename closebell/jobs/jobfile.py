"""A job's keys, from a TOML file or a dictionary, and the files that they name."""

import datetime as dt
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Any, NoReturn, TypeVar

import pydantic

from closebell.errors import InputError
from closebell.formats import dated
from closebell.jobs.places import locate
from closebell.readers import Table
from closebell.readers.text import read_text
from pricing.catalogue import unknown
from scheduler.sections import KeyFault, Priority, Section

JobSource = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound="FileKeys")

_EXPECTED = {
    "bool_type": "true or false",
    "date_type": "a date like 2024-03-15",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "model_type": "a table",
    "string_type": "text in quotes",
}


def _plain(given: Any) -> Any:
    """Paths and NumPy's values as TOML would give them."""
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return list(map(_plain, given))
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    return given.tolist() if hasattr(given, "tolist") else given


def _not_empty(name: str) -> str:
    if not name.strip():
        raise ValueError("the file's name is empty")
    return name


FileName = Annotated[str, pydantic.AfterValidator(_not_empty)]


class FileKeys(Section):
    """What every kind of job file may have beyond its request."""

    priority: Priority | None = None


class JobFile:
    def __init__(self, source: JobSource, **overrides: Any) -> None:
        self.warnings: list[str] = []
        self.path = None if isinstance(source, Mapping) else locate(source)
        self.name = self.path.stem if self.path else "job"
        self.files = [self.path] if self.path else []
        self._text = read_text(self.path, self.warnings) if self.path else ""
        self._keys: dict[str, Any] = _plain(source) if isinstance(source, Mapping) else self._parsed()
        self._overrides = {key: _plain(value) for key, value in overrides.items() if value is not None}
        self.priority: int | None = None
        self._as_of: dt.date | None = None

    def _parsed(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            row = int(place[1]) if place else self._text.rstrip("\n").count("\n") + 1
            backslash = "\\" in self._text.split("\n")[row - 1]
            hint = "; write a Windows path in 'single quotes', or with /" if backslash else ""
            raise InputError(f"this is not valid TOML: {error}{hint}", self.path, row) from None

    def kind(self, kinds: Collection[str]) -> str:
        kind = self._keys.get("kind")
        if kind is None:
            raise InputError(f"the job needs a kind: {' or '.join(kinds)}", self.path)
        if not isinstance(kind, str) or kind not in kinds:
            raise self.error(unknown("kind", kind, kinds), "kind")
        return kind

    def checked(self, section: type[S]) -> S:
        try:
            keys = section.model_validate(self._keys | self._overrides)
        except pydantic.ValidationError as invalid:
            self._refuse(invalid.errors()[0])
        self.priority, self._as_of = keys.priority, getattr(keys, "as_of", None)
        return keys

    def _refuse(self, fault: Mapping[str, Any]) -> NoReturn:
        keys = [key for key in fault["loc"] if key and isinstance(key, str)]
        if cause := fault.get("ctx", {}).get("error"):
            raise self.error(str(cause), *keys, *(cause.key.split(".", 1) if isinstance(cause, KeyFault) else []))
        if fault["type"] == "missing":
            raise self.error("the job needs this key", *keys)
        wanted = f"must be {_EXPECTED[fault['type']]}" if fault["type"] in _EXPECTED else fault["msg"]
        raise self.error(f"{wanted.replace('Input should', 'must')}, not {fault['input']!r}", *keys)

    def error(self, cause: str, *keys: str) -> InputError:
        if keys and keys[0] in self._overrides:
            return InputError(f"the option {keys[0]!r}: {cause}")
        return InputError(f"key {'.'.join(keys)!r}: {cause}", self.path, self._row(keys))

    def _row(self, keys: Sequence[str]) -> int | None:
        """The line of the last of the nested keys that shows in the text; tomllib keeps no places."""
        found = None
        for key in keys:
            named = re.compile(rf"""(^|[\[{{,.])[ \t]*["']?{re.escape(key)}["']?[ \t]*[=\].]""", re.MULTILINE)
            found = named.search(self._text, found.start() if found else 0) or found
        return self._text.count("\n", 0, found.start()) + 1 if found else None

    def read(self, reader: Callable[..., Table], name: str, *arguments: Any) -> Table:
        name = dated(name, self._as_of) if self._as_of else name
        path = locate(name, self.path)
        table = reader(path, *arguments)
        self.files.append(path)
        self.warnings += table.warnings
        return table
