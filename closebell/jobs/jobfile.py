"""A job's keys, from a TOML file or a dictionary, and the files that they name."""

import datetime as dt
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import pydantic

from closebell.errors import InputError
from closebell.formats import dated
from closebell.jobs.places import locate
from closebell.readers import Settings, Source, Table
from closebell.readers.text import read_text
from closebell.readers.typed import is_dataframe
from pricing.errors import unknown
from riskengine.sections import KeyFault, Section
from scheduler.request import Priority

JobSource = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound="FileKeys")

_DEEPEST = 20  # levels of tables and lists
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
    return given.tolist() if hasattr(given, "tolist") and not is_dataframe(given) else given


def _excess(given: Any, depth: int = 0) -> str | None:
    """What Python could not even print in a message."""
    if depth > _DEEPEST:
        return f"has tables or lists more than {_DEEPEST} deep"
    if isinstance(given, dict | list):
        items = given.values() if isinstance(given, dict) else given
        return next(filter(None, (_excess(item, depth + 1) for item in items)), None)
    return "has a number that is too large" if isinstance(given, int) and given.bit_length() > 1024 else None


def _not_empty(name: str) -> str:
    if not name.strip():
        raise ValueError("the file's name is empty")
    return name


def _not_a_table(given: Any) -> Any:
    if isinstance(given, dict):
        raise ValueError("a table of settings needs the file's name too, under the key 'file'")
    return given


# Also stands for a dataframe, or a file with settings: `JobFile` takes those out and leaves a name that `read` knows.
FileName = Annotated[str, pydantic.BeforeValidator(_not_a_table), pydantic.AfterValidator(_not_empty)]


class FileKeys(Section):
    """What every kind of job file may have beyond its request."""

    priority: Priority | None = None


class JobFile:
    def __init__(self, source: JobSource, **overrides: Any) -> None:
        self.warnings: list[str] = []
        self._tables: dict[tuple[Any, ...], Table] = {}
        self.path = None if isinstance(source, Mapping) else locate(source)
        self.name = self.path.stem if self.path else "job"
        self.files = [self.path] if self.path else []
        self._text = read_text(self.path, self.warnings) if self.path else ""
        self._keys: dict[str, Any] = _plain(source) if isinstance(source, Mapping) else self._parsed()
        self._overrides = {key: _plain(value) for key, value in overrides.items() if value is not None}
        self.priority: int | None = None
        self._as_of: dt.date | None = None
        self._sources: dict[str, tuple[Any, Settings]] = {}
        for key, value in self._keys.items():
            if cause := _excess(value):
                raise self.error(cause, str(key))
        self._keys = {key: self._named(value, key) for key, value in self._keys.items()}

    def _named(self, given: Any, *keys: str) -> Any:
        """With a name in place of each dataframe, and of each table like { file = "a.csv", decimal = "," }."""
        if is_dataframe(given):
            given = {"file": given}
        if isinstance(given, list):
            return [self._named(item, *keys) for item in given]
        if not isinstance(given, dict):
            return given
        if "file" not in given:
            return {key: self._named(value, *keys, str(key)) for key, value in given.items()}
        file = given["file"]
        if not (is_dataframe(file) or (isinstance(file, str) and file.strip())):
            raise self.error("must be a file's name in quotes", *keys, "file")
        try:
            settings = Settings.model_validate({key: value for key, value in given.items() if key != "file"})
        except pydantic.ValidationError as invalid:
            self._refuse(invalid.errors()[0], *keys)
        name = f"<{' '.join(keys)}>"
        name = f"<{' '.join(keys)} {len(self._sources) + 1}>" if name in self._sources else name
        self._sources[name] = file, settings
        return name

    def _parsed(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            row = int(place[1]) if place else self._text.rstrip("\n").count("\n") + 1
            backslash = "\\" in self._text.split("\n")[row - 1]
            hint = "; write a Windows path in 'single quotes', or with /" if backslash else ""
            raise InputError(f"this is not valid TOML: {error}{hint}", self.path, row) from None
        except (ValueError, RecursionError):
            raise InputError("a number is too long to be read, or brackets are too deep", self.path) from None

    def kind(self, kinds: Collection[str]) -> str:
        kind = self._keys.get("kind")
        if isinstance(kind, str) and kind.strip().lower() in kinds:
            kind = self._keys["kind"] = kind.strip().lower()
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

    def _refuse(self, fault: Mapping[str, Any], *within: str) -> NoReturn:
        keys = [key for key in (*within, *fault["loc"]) if key]
        if cause := fault.get("ctx", {}).get("error"):
            if not keys and isinstance(cause, KeyFault) and cause.key in Settings.model_fields:
                example = f'{{ file = "a.csv", {cause.key} = ... }}'
                cause = KeyFault(cause.key, f"{cause}; as a file's setting, it goes beside the name: {example}")
            raise self.error(str(cause), *keys, *(cause.key.split(".", 1) if isinstance(cause, KeyFault) else []))
        if fault["type"] == "missing":
            raise self.error("the job needs this key", *keys)
        wanted = f"must be {_EXPECTED[fault['type']]}" if fault["type"] in _EXPECTED else fault["msg"]
        raise self.error(f"{wanted.replace('Input should', 'must')}, not {fault['input']!r}", *keys)

    def error(self, cause: str, *keys: str | int) -> InputError:
        if keys and keys[0] in self._overrides:
            return InputError(f"the option {keys[0]!r}: {cause}")
        name = ".".join(key for key in keys if isinstance(key, str))
        return InputError(f"key {name!r}: {cause}", self.path, self._row(keys))

    def _row(self, keys: Sequence[str | int]) -> int | None:
        """The line of the last of the nested keys that shows in the text; tomllib keeps no places."""
        found = None
        for key in keys:
            if isinstance(key, int):  # an entry of an array of tables
                heading = self._text[found.start() : found.end()].strip("[] \t") if found else ""
                entries = list(re.finditer(rf"\[\[\s*{re.escape(heading)}\s*\]", self._text))
                found = entries[key] if key < len(entries) else found
                continue
            named = re.compile(rf"""(^|[\[{{,.])[ \t]*["']?{re.escape(key)}["']?[ \t]*[=\].]""", re.MULTILINE)
            found = named.search(self._text, found.start() if found else 0) or found
        return self._text.count("\n", 0, found.start()) + 1 if found else None

    def other(self, name: str) -> "JobFile":
        """A job file that this one names."""
        return JobFile(locate(name, self.path))

    def read(self, reader: Callable[..., Table], name: str, *arguments: Any) -> Table:
        if (key := (reader, name, arguments)) not in self._tables:
            source = self.source(name)
            self._tables[key] = table = reader(source, *arguments)
            if source.frame is None:
                self.files.append(source.path)
            self.warnings += table.warnings
        return self._tables[key]

    def source(self, name: str) -> Source:
        file, settings = self._sources.get(name) or (name, Settings())
        if not isinstance(file, str):
            return Source(Path(name), settings, file, self._as_of)
        file = dated(file, self._as_of) if self._as_of else file
        return Source(locate(file, self.path), settings, as_of=self._as_of)
