"""What the user is told when something is wrong."""

from pathlib import Path


class InputError(ValueError):
    """A job or one of its files is malformed. Nothing has been stored."""

    def __init__(
        self, cause: str, file: Path | str | None = None, row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(located(cause, file, row, column))


def located(cause: str, file: Path | str | None = None, row: int | None = None, column: str | None = None) -> str:
    """A message led by its place. `row` is the line of the file, counted from 1 as an editor shows it."""
    place = [str(file) if file else "", f"row {row}" if row else "", f"column {column!r}" if column else ""]
    where = ", ".join(part for part in place if part)
    return f"{where}: {cause}" if where else cause


class ServiceError(RuntimeError):
    """The service cannot be reached, or cannot take a job just now. Jobs that it has accepted are not lost."""


class JobError(RuntimeError):
    """A job failed or was cancelled, or is not finished, so it has no results."""
