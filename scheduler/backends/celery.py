"""Celery on Redis. The queue is kept short, so that the order of work is decided in the ledger."""

import contextlib
from collections.abc import Iterator

import kombu.exceptions
import redis

from scheduler.backends import BackendError
from workers.celery import QUEUE, app, run_task
from workers.logs import without_secrets


class CeleryBackend:
    spare = 2

    def __init__(self) -> None:
        self._connection = app.connection_for_write(transport_options={"max_retries": 0})

    def has_room(self, most: int) -> bool:
        with self._explained():
            return bool(self._connection.default_channel.client.llen(QUEUE) < most)

    def send(self, task_ids: list[int]) -> None:
        with self._explained():
            for task_id in task_ids:
                run_task.apply_async((task_id,), connection=self._connection)

    def close(self) -> None:
        self._connection.collect()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (kombu.exceptions.KombuError, redis.RedisError, OSError) as error:
            self.close()
            self._connection = self._connection.clone()
            raise BackendError(without_secrets(f"the broker cannot be reached: {error}")) from None
