"""A scheduler service, its broker or Dask scheduler, and workers, on a given ledger."""

import contextlib
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import httpx

from deploy.local.servers import Part, command, free_port, listening, valkey


class Cluster:
    """Each part logs to a file in `folder`. `settings` are environment variables for all of them."""

    def __init__(self, backend: str, database_url: str, folder: Path, workers: int = 2, **settings: str) -> None:
        self.folder, self.port, self._worker_count = folder, free_port(), workers
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("CLOSEBELL_")}
        self.environment = inherited | {
            "CLOSEBELL_CACHE_DIR": os.environ.get("CLOSEBELL_CACHE_DIR", ""),
            "CLOSEBELL_DATABASE_URL": database_url,
            "CLOSEBELL_BACKEND": backend,
            "CLOSEBELL_BROKER_URL": f"redis://127.0.0.1:{self.port}/0",
            "CLOSEBELL_DASK_ADDRESS": f"tcp://127.0.0.1:{self.port}",
            **settings,
        }
        self.parts: list[Part] = []
        self.workers: list[Part] = []
        self.carrier = {"celery": lambda: valkey(self.port, folder), "dask": self._dask_scheduler}.get(
            backend, lambda: None
        )()
        self.scheduler, self.url = self.new_scheduler()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.closebell("db", "upgrade")
            self.token = self.closebell("token", "create", "local", "--role", "admin").strip()
            if self.carrier:
                self.parts.append(self.carrier)
                self.carrier.start()
            starting = [self.scheduler, *(self.new_worker() for _ in range(self._worker_count if self.carrier else 0))]
            for part in starting:
                part.launch()
            for part in starting:
                part.await_ready()
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for part in reversed(self.parts):
            part.kill()

    @property
    def client_settings(self) -> dict[str, str]:
        return {"CLOSEBELL_URL": self.url, "CLOSEBELL_TOKEN": self.token}

    def closebell(self, *arguments: str) -> str:
        """Run a command on the ledger, as an operator."""
        return subprocess.check_output([command("closebell"), *arguments], env=self.environment, text=True)

    def new_scheduler(self) -> tuple[Part, str]:
        port = free_port()
        url = f"http://127.0.0.1:{port}"

        def ready() -> bool:
            return listening(port) and httpx.get(f"{url}/readyz", trust_env=False, verify=False).is_success

        arguments = [command("closebell"), "serve", "--port", port]
        self.parts.append(Part(arguments, self.folder / f"scheduler-{port}.log", ready, env=self.environment))
        return self.parts[-1], url

    def new_worker(self, arguments: Sequence[object] = (command("closebell"), "worker", "--concurrency", 1)) -> Part:
        alive = self.folder / f"worker-{len(self.workers)}.alive"

        def ready() -> bool:
            return alive.exists() and alive.stat().st_mtime > worker.launched_at

        environment = self.environment | {"CLOSEBELL_ALIVE_FILE": str(alive)}
        worker = Part(arguments, alive.with_suffix(".log"), ready, env=environment, cwd=self.folder)
        self.workers.append(worker)
        self.parts.append(worker)
        return worker

    def _dask_scheduler(self) -> Part:
        protocol = self.environment["CLOSEBELL_DASK_ADDRESS"].partition(":")[0]
        self.environment["CLOSEBELL_DASK_ADDRESS"] = f"{protocol}://127.0.0.1:{self.port}"
        address = ["--protocol", protocol, "--host", "127.0.0.1", "--port", self.port]
        arguments = [command("dask"), "scheduler", *address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return Part(
            arguments, self.folder / "dask.log", lambda: listening(self.port), env=self.environment, cwd=self.folder
        )
