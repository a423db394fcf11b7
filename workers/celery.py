"""The Celery application. A message holds a task's id and nothing else; the ledger does all retrying and counting."""

import contextlib
import os
import ssl
from typing import Any

import celery
from celery import bootsteps, signals

from workers import process, settings
from workers.logs import log_as_json

QUEUE = "closebell"
_GRACE = 120  # seconds past a task's time limit, after which Celery kills a process that could not end itself
_BROKER = settings.broker_url()

app = celery.Celery("closebell", broker=_BROKER, set_as_current=False)
app.conf.update(
    # Or another application's CELERY_BROKER_URL would take the place of ours.
    broker_read_url=_BROKER,
    broker_write_url=_BROKER,
    # Celery's default is to accept any certificate. The URL's own ssl_ options replace this.
    broker_use_ssl=_BROKER.startswith("rediss://") and {"ssl_cert_reqs": ssl.CERT_REQUIRED},
    accept_content=["json"],
    task_serializer="json",
    task_default_queue=QUEUE,
    task_ignore_result=True,
    task_acks_late=True,
    task_reject_on_worker_lost=False,
    task_time_limit=settings.task_seconds() + _GRACE,
    task_publish_retry=False,
    worker_prefetch_multiplier=1,
    worker_proc_alive_timeout=120,
    worker_cancel_long_running_tasks_on_connection_loss=False,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    broker_channel_error_retry=True,  # or a worker exits when Redis refuses a command, as it does in a failover
    broker_transport_options={
        "visibility_timeout": settings.task_seconds() + 2 * _GRACE,
        "socket_timeout": 10,
        "socket_connect_timeout": 5,
        "socket_keepalive": True,
    },
)
run_task = app.task(name="closebell.run")(process.run_task)


class _Beat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Runs while the consumer is connected to the broker."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timer: Any = None

    def start(self, consumer: Any) -> None:
        process.beat()
        self.timer = consumer.timer.call_repeatedly(process.BEAT_SECONDS, process.beat)

    def stop(self, consumer: Any) -> None:
        with contextlib.suppress(AttributeError):
            self.timer.cancel()

    shutdown = stop


app.steps["consumer"].add(_Beat)
# Kernels are loaded once, before the pool forks. Polars and the ledger cannot cross a fork, so each child starts them.
signals.worker_init.connect(lambda **_: process.load_kernels(), weak=False)
signals.worker_process_init.connect(lambda **_: process.warm_up(), weak=False)


def work(concurrency: int) -> None:
    """Until SIGTERM, at which running tasks are finished first."""
    signals.setup_logging.connect(lambda **_: log_as_json(), weak=False)
    name = f"closebell-{os.getpid()}@%h"
    app.worker_main(
        [
            "--quiet",
            "worker",
            f"--concurrency={concurrency}",
            f"--hostname={name}",
            "--without-gossip",
            "--without-mingle",
            "--without-heartbeat",
        ]
    )
