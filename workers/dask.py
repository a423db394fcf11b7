"""Dask workers of one thread each, so that a task that crashes its process takes no other with it.

Dask's own command exits when its scheduler restarts, and on SIGTERM gives a task ten seconds. These rejoin, and drain.
"""

import asyncio
import contextlib
import logging
import multiprocessing
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.process import BaseProcess

from workers import process, settings
from workers.logs import log_as_json

_STOPS = (signal.SIGTERM, signal.SIGINT)

log = logging.getLogger(__name__)


def work(concurrency: int) -> None:
    """Keep so many worker processes running until SIGTERM, and then wait for them to finish their tasks."""
    address, stopping = settings.dask_address(), []
    for stop in _STOPS:
        signal.signal(stop, lambda number, _: stopping.append(number))
    children: list[BaseProcess] = []
    while not stopping:
        for child in [child for child in children if not child.is_alive()]:
            log.warning("a worker process ended with status %s, and is replaced", child.exitcode)
            children.remove(child)
        while len(children) < concurrency:
            children.append(multiprocessing.get_context("spawn").Process(target=_child, args=(address,)))
            children[-1].start()
        time.sleep(0.25)
    for child in children:
        child.terminate()
    for child in children:
        child.join()


def _child(address: str) -> None:
    import dask

    dask.config.set({"distributed.logging": {"version": 1, "disable_existing_loggers": False}})  # leave ours alone
    dask.config.set({"distributed.worker.profile.enabled": False})  # it takes the interpreter every 10 ms
    log_as_json()
    process.warm_up()
    asyncio.run(_serve(address))


async def _serve(address: str) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in _STOPS:
        loop.add_signal_handler(number, stop.set)
    if parent := multiprocessing.parent_process():
        loop.add_reader(parent.sentinel, _orphaned, parent.sentinel, stop)
    while not stop.is_set():
        try:
            await _join(address, stop)
        except (OSError, TimeoutError, RuntimeError) as error:
            log.warning("cannot join the Dask scheduler at %s: %s", address, error.__cause__ or error)
            await asyncio.sleep(0.5)


def _orphaned(sentinel: int, stop: asyncio.Event) -> None:
    asyncio.get_running_loop().remove_reader(sentinel)
    stop.set()


async def _join(address: str, stop: asyncio.Event) -> None:
    """Until told to stop, or the scheduler goes."""
    from distributed import Status, Worker

    options = {"nthreads": 1, "memory_limit": 0, "death_timeout": 5, "dashboard_address": "127.0.0.1:0"}
    # When its scheduler goes, Dask waits for a task in this executor, but leaves one in its own after 30 s.
    worker = await Worker(address, executor=ThreadPoolExecutor(1), **options)
    while worker.status == Status.running and not stop.is_set():
        process.beat()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 0.5)
    if worker.status == Status.running:
        worker.status = Status.closing_gracefully  # it starts nothing more, and is sent nothing more
        while worker.state.executing_count:
            await asyncio.sleep(0.05)
    await worker.close()
