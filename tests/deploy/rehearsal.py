"""Containers' own commands, settings and probes as local processes.

Service names and listening addresses become 127.0.0.1, ports become free ones, and mounts become folders.
"""

import contextlib
import dataclasses
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psycopg

from deploy.local.programs import program
from deploy.local.servers import Part, Postgres, free_port, listening
from pricing.kernels.jit import cache_folder
from tests.deploy.files import IMAGE, instructions

# Without these, a server would listen on every interface or on a well-known port.
_ADDRESS_OPTIONS = {"redis-server": {"--bind", "--port"}, "dask": {"--host", "--port", "--dashboard-address"}}


@dataclasses.dataclass
class Container:
    image: str
    arguments: list[str]
    environment: dict[str, str]
    mounts: list[str]
    probes: list[list[str] | str]  # a command, or an http:// or tcp:// address


def from_compose(project):
    return {
        name: Container(
            service["image"],
            service["command"],
            service.get("environment", {}),
            [mount.partition(":")[0] for mount in service["tmpfs"]],
            [service["healthcheck"]["test"][1:]] if "healthcheck" in service else [],
        )
        for name, service in project["services"].items()
    }


def from_overlay(overlay):
    def probe(name, how):
        if "exec" in how:
            return how["exec"]["command"]
        scheme, target = ("http", how["httpGet"]) if "httpGet" in how else ("tcp", how["tcpSocket"])
        return f"{scheme}://127.0.0.1:{overlay.port(name, target['port'])}{target.get('path', '')}"

    containers = {name: overlay.container(name) for name in overlay.pods}
    return {
        name: Container(
            container["image"],
            overlay.arguments(name),
            overlay.environment(name),
            [mount["mountPath"] for mount in container["volumeMounts"]],
            [probe(name, how) for key, how in container.items() if key.endswith("Probe")],
        )
        for name, container in containers.items()
    }


class Rehearsal(contextlib.ExitStack):
    def __init__(self, containers, folder):
        super().__init__()
        self.containers, self.folder, self.parts = containers, folder, {}
        self._postgres = self.enter_context(contextlib.closing(Postgres()))
        self._ports = {"5432": self._postgres.port} | {port: free_port() for port in ("6379", "8000", "8786", "8787")}
        for name, container in containers.items():
            for mount in container.mounts:
                Path(self.local(name, mount)).mkdir(parents=True)

    def local(self, name, text):
        """An argument or setting of that container, as it must be here."""

        def host(found):
            # Compose gives Dask's address to the Celery backend too, which does not use it.
            assert found[1].removesuffix(".closebell.svc") in {"127.0.0.1", "dask-scheduler", *self.containers}
            assert found[2] in self._ports
            return f"127.0.0.1:{found[2]}"

        text = re.sub(r"(?<=[/@])([\w.-]+):(\d+)", host, text).replace("0.0.0.0", "127.0.0.1")
        assert "://" not in text or re.search(r"[/@]127\.0\.0\.1:", text)
        text = re.sub(rf"\b({'|'.join(self._ports)})\b", lambda found: str(self._ports[found[1]]), text)
        mounts = "|".join(self.containers[name].mounts)
        return re.sub(rf"(?<!\S)({mounts})\b", lambda found: f"{self.folder / name}{found[1]}", text)

    def environment(self, name):
        container = self.containers[name]
        of_image = dict(pair.split("=") for words in instructions("ENV") for pair in words)
        settings = (of_image if container.image == IMAGE else {}) | container.environment
        settings = {key: self.local(name, value) for key, value in settings.items()}
        if container.image == IMAGE:
            assert Path(settings["CLOSEBELL_CACHE_DIR"]).is_relative_to(self.folder)  # so it is on a mount
            settings["CLOSEBELL_CACHE_DIR"] = str(cache_folder().parent)  # compiling anew would take a minute
        programs = (Path(sys.executable).parent, Path(self._postgres.arguments[0]).parent, os.defpath)
        # Another BLAS kernel rounds otherwise, so a container must take the one that the test's own run takes.
        settings |= {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS_")}
        return settings | {"PATH": os.pathsep.join(map(str, programs)), "TMPDIR": self.local(name, "/tmp")}

    def _options(self, name):
        return {"env": self.environment(name), "cwd": self.local(name, "/tmp")}

    def run(self, name, arguments=None):
        """The container's own command to its end, or another in its place."""
        words = [self.local(name, word) for word in arguments or self.containers[name].arguments]
        return subprocess.run(words, capture_output=True, text=True, timeout=300, **self._options(name))

    def probes(self, name):
        return [self._passes(name, probe) for probe in self.containers[name].probes]

    def _passes(self, name, probe):
        if isinstance(probe, list):
            return self.run(name, probe).returncode == 0
        address = urlsplit(self.local(name, probe))
        if not listening(address.port):
            return False
        return address.scheme == "tcp" or httpx.get(address.geturl(), trust_env=False, verify=False).is_success

    def launch(self, name):
        first, *words = (self.local(name, word) for word in self.containers[name].arguments)
        assert _ADDRESS_OPTIONS.get(first, set()) <= set(words)
        first = program("valkey-server") if first == "redis-server" else first
        log = self.folder / f"{name}.log"
        self.parts[name] = Part([first, *words], log, lambda: all(self.probes(name)), **self._options(name))
        self.callback(self.parts[name].kill)
        self.parts[name].launch()

    def start_postgres(self):
        """Does what the image's entry point would: makes the user and the database, and asks for the password."""
        server, container = self._postgres, self.containers["postgres"]
        user, database, password = (container.environment[f"POSTGRES_{key}"] for key in ("USER", "DB", "PASSWORD"))
        rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        (server.home / "data" / "pg_hba.conf").write_text(rules)
        assert container.arguments[0] == "postgres"
        server.arguments += container.arguments[1:]
        server.start()
        with psycopg.connect(server.url(), autocommit=True) as connection:
            connection.execute(f"CREATE ROLE {user} SUPERUSER LOGIN PASSWORD '{password}'")
            connection.execute(f"CREATE DATABASE {database} OWNER {user}")
