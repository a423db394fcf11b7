"""What carries task ids to workers. A backend may lose or double them."""

from collections.abc import Callable
from typing import Protocol

from storage.ledger import Ledger
from workers import settings


class BackendError(RuntimeError):
    """The broker or the Dask scheduler cannot be reached just now."""


class Backend(Protocol):
    spare: int  # how many ids to keep on their way even when no task is running

    def has_room(self, most: int) -> bool:
        """False if so many ids are waiting that nobody is taking them: more would only pile up."""

    def send(self, task_ids: list[int]) -> None: ...

    def close(self) -> None: ...


def open_backend(ledger: Ledger, job_id: str | None, wake: Callable[[], None]) -> Backend:
    """The one that the settings name. Nothing is connected to until it is used."""
    if settings.backend() == "celery":
        from scheduler.backends.celery import CeleryBackend

        return CeleryBackend()
    if settings.backend() == "dask":
        from scheduler.backends.dask import DaskBackend

        return DaskBackend(settings.dask_address())
    from scheduler.backends.local import Threads

    return Threads(ledger, job_id, wake)
