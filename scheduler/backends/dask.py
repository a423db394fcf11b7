"""Dask distributed. No future is kept: Dask would run a finished task again when its worker restarts."""

import contextlib
import time
import uuid
from collections.abc import Iterator

import distributed

from scheduler.backends import BackendError
from workers.process import run_task

_TIMEOUT = 5  # seconds
_RECOUNT_SECONDS = 1


class DaskBackend:
    def __init__(self, address: str) -> None:
        """A tls:// address takes its certificates from Dask's own configuration."""
        self.address, self.spare = address, 2
        self._client: distributed.Client | None = None
        self._threads, self._counted_at = 0, 0.0

    def has_room(self, most: int) -> bool:
        """Dask does not say how many ids wait. Behind busy workers few do, and a repeated one costs only a claim."""
        with self._connected() as client:
            if not self._threads or time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
                threads = client.sync(client.scheduler.ncores_running, callback_timeout=_TIMEOUT)
                self._threads, self._counted_at = sum(threads.values()), time.monotonic()
        return self._threads > 0

    def send(self, task_ids: list[int]) -> None:
        with self._connected() as client:
            # With a key that it knows, Dask would do nothing.
            keys = [f"closebell-{uuid.uuid4().hex}" for _ in task_ids]
            distributed.fire_and_forget(client.map(run_task, task_ids, key=keys, fifo_timeout="0ms"))

    def close(self) -> None:
        client, self._client, self._threads = self._client, None, 0
        if client:
            with contextlib.suppress(Exception):
                client.close(timeout=1)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[distributed.Client]:
        try:
            if self._client and self._client.status != "running":
                self.close()
            self._client = self._client or distributed.Client(self.address, timeout=_TIMEOUT, set_as_default=False)
            yield self._client
        except Exception as error:  # a lost connection shows as any of a dozen kinds
            self.close()
            raise BackendError(f"the Dask scheduler at {self.address} cannot be reached: {error}") from None
