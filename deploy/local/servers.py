"""Real servers on loopback. They ask for no password."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import psycopg

from deploy.local.programs import INSTALLED, program

T = TypeVar("T")


def command(name: str) -> str:
    """One that is installed beside this Python."""
    return str(Path(sys.executable).with_name(name))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition: Callable[[], T], seconds: float = 120) -> T:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} does not hold after {seconds} s")
        time.sleep(0.05)
    return found


class Part:
    """A process and its children, which can be killed and started again as an orchestrator would."""

    crash = signal.SIGKILL

    def __init__(self, arguments: Sequence[object], log: Path, ready: Callable[[], object], **options: Any) -> None:
        self.arguments, self.log, self.ready, self.options = list(map(str, arguments)), log, ready, options
        self.process: subprocess.Popen[bytes] | None = None

    def launch(self) -> None:
        self.launched_at = time.time()
        with self.log.open("ab") as log:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = subprocess.Popen(self.arguments, start_new_session=True, **streams, **self.options)

    def await_ready(self) -> None:
        wait_for(lambda: not self.alive or self.ready(), seconds=300)
        if not self.alive:
            raise RuntimeError(f"{self.log.stem} did not start:\n{self.log.read_text()[-2000:]}")

    def start(self) -> None:
        self.launch()
        self.await_ready()

    @property
    def alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def signal(self, number: int) -> None:
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def kill(self) -> None:
        self.signal(self.crash)
        if self.process:
            self.process.wait()
        self.process = None


def _within_nobodys_reach(tools: Path, spare: Path) -> Path:
    """The user nobody may be shut out of this checkout. A plain copy would not do: the build holds its own path."""
    reachable = subprocess.run(["test", "-x", tools / "postgres"], user="nobody").returncode == 0
    if reachable or not tools.is_relative_to(INSTALLED.resolve()):
        return tools
    subprocess.run(["micromamba", "create", "--quiet", "--yes", "--prefix", spare, "--clone", tools.parent], check=True)
    return spare / "bin"


class Postgres(Part):
    crash = signal.SIGQUIT  # each of its children has a process group of its own; this takes them along

    def __init__(self) -> None:
        tools = program("postgres").resolve().parent  # PATH may link to only some of them
        self.home, self.port = Path(tempfile.mkdtemp(prefix="closebell-postgres-")), free_port()
        options: dict[str, Any] = {"cwd": self.home}
        if os.geteuid() == 0:  # Postgres will not run as root
            shutil.chown(self.home, "nobody")
            tools, options["user"] = _within_nobodys_reach(tools, self.home / "programs"), "nobody"
        data = self.home / "data"
        settings = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"]
        subprocess.run([str(tools / "initdb"), "-D", data, *settings], check=True, capture_output=True, **options)
        address = ["-h", "127.0.0.1", "-p", str(self.port)]

        def ready() -> bool:
            return subprocess.run([str(tools / "pg_isready"), "-q", *address]).returncode == 0

        super().__init__(
            [tools / "postgres", "-D", data, *address, "-k", ""], self.home / "postgres.log", ready, **options
        )

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self.home, ignore_errors=True)

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def new_database(self) -> str:
        name = f"closebell_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


def valkey(port: int, folder: Path) -> Part:
    """It saves nothing: a broker holds no message that the ledger cannot send again."""
    arguments = [program("valkey-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""]
    return Part(arguments, folder / "valkey.log", lambda: listening(port), cwd=folder)
