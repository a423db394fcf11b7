"""Finds the programs that the local cluster and the tests run. As a script, it stops at the first that is missing."""

import os
import shutil
import sys
from pathlib import Path

INSTALLED = Path(__file__).parents[2] / ".programs"  # by make, from the lists beside this file
_NEEDED = {
    "postgres": "PostgreSQL (in Debian, postgresql)",
    "valkey-server": "Valkey or Redis (in Debian, redis-server)",
    "kubectl": "kubectl 1.31 or later",
    "docker-compose": "Docker Compose 2 or later",
}
_STAND_INS = {"valkey-server": "redis-server"}


def program(name: str) -> Path:
    """The pinned build if make has installed one, or else this machine's own."""
    debian = sorted(Path("/usr/lib/postgresql").glob("[0-9]*/bin"), key=lambda folder: -float(folder.parent.name))
    docker = "/usr/libexec/docker/cli-plugins"
    folders = [*INSTALLED.glob("*/bin"), Path(sys.executable).parent, *os.get_exec_path(), *debian, docker]
    path = os.pathsep.join(map(str, folders))
    if found := shutil.which(name, path=path) or shutil.which(_STAND_INS.get(name, name), path=path):
        return Path(found).absolute()
    remedy = f"Install micromamba, or else {_NEEDED[name]}, and run make again" if name in _NEEDED else "Run make test"
    raise SystemExit(f"{name} is missing. {remedy}.")


if __name__ == "__main__":
    for needed in _NEEDED:
        program(needed)
