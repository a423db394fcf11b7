"""Which file a job means by a name. Every path that a job opens, its own included, comes from `locate`."""

import contextlib
import contextvars
import os
import posixpath
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from closebell.errors import InputError


def base_name(name: str) -> str:
    return name.replace("\\", "/").rpartition("/")[2]


def upload_key(name: str) -> str:
    """The same for any spelling that the user's own system may take for one file."""
    return unicodedata.normalize("NFC", base_name(name)).casefold()


class _Uploads:
    def __init__(self, files: Iterable[Path]) -> None:
        self._files = {upload_key(file.name): file for file in files}
        self._origins: dict[Path, str] = {}  # where each was on the user's machine, from the first job file

    def locate(self, name: str, job: Path | None) -> Path:
        file = self._files.get(upload_key(name))
        if file is None:
            uploaded = ", ".join(sorted(one.name for one in self._files.values()))
            raise InputError(
                f"the job names this file, but it is not among those uploaded: {uploaded}", base_name(name)
            )
        if name == str(file):  # it has been located before
            return file
        folder = posixpath.dirname(self._origins.get(job, "")) if job else ""
        origin = posixpath.normpath(posixpath.join(folder, name.replace("\\", "/")))
        # Yesterday's positions.csv must not be taken for today's.
        if (first := self._origins.setdefault(file, origin)).casefold() != origin.casefold():
            raise InputError(f"uploads have no folders, so {first} and {origin} would be one file: rename one", job)
        return file


_uploads: contextvars.ContextVar[_Uploads | None] = contextvars.ContextVar("uploads", default=None)


@contextlib.contextmanager
def only_among(files: Iterable[Path]) -> Iterator[None]:
    """Within this block, a name means the one of these files that has its base name, and never any other."""
    before = _uploads.set(_Uploads(files))
    try:
        yield
    finally:
        _uploads.reset(before)


def locate(name: str | os.PathLike[str], job: Path | None = None) -> Path:
    """`job` is the job file that gives the name."""
    if uploads := _uploads.get():
        return uploads.locate(os.fspath(name), job)
    if "\0" in os.fspath(name):
        raise InputError(f"{os.fspath(name)!r} cannot be a file's name", job)
    return (job.parent if job else Path()) / os.path.expanduser(name)  # noqa: PTH111 - never raises
