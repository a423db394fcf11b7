import fnmatch
import importlib.metadata
import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deploy.files import ROOT, instructions, quiet_output, tool

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def sent_to_the_builder(path):
    """The last pattern that matches the path, or a folder above it, decides."""
    sent = True
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        pattern = line.removeprefix("!")
        names = path.split("/") if pattern.startswith("**/") else path.split("/")[:1]
        assert line.startswith("#") or "/" not in pattern.removeprefix("**/")
        if fnmatch.filter(names, pattern.removeprefix("**/")):
            sent = line.startswith("!")
    return sent


def test_hadolint_finds_nothing():
    assert quiet_output(tool("hadolint", "--failure-threshold", "style", "deploy/Dockerfile")) == ""


def test_it_runs_as_a_numbered_user_on_one_exact_python():
    assert instructions("USER") == [["10001:10001"]]
    (base,) = {words[0] for words in instructions("FROM")}
    assert re.fullmatch(r"python:3\.\d+\.\d+-slim-\w+", base)


def test_it_copies_all_that_the_wheel_is_built_from():
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copies = instructions("COPY")
    assert all([package, package] in copies for package in packages)
    copied = {source for *sources, _ in copies for source in sources}
    assert copied == {*packages, PROJECT["project"]["readme"], "pyproject.toml", "LICENSE", "constraints.txt"}
    files = [path for source in copied for path in (ROOT / source, *(ROOT / source).rglob("*")) if path.is_file()]
    needed = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert {"closebell/report/templates/page.html", "storage/migrations/env.py"} <= needed
    assert [path for path in needed if not sent_to_the_builder(path)] == []


def test_secrets_and_results_stay_out_of_the_build():
    private = [".env", ".git/config", ".venv/bin/python", "results/demo/var.csv", "workers/__pycache__/dask.pyc"]
    assert [path for path in private if sent_to_the_builder(path)] == []


def test_every_package_that_it_installs_is_pinned():
    assert any("--constraint" in words for words in instructions("RUN"))
    pins = re.findall(r"(?m)^(\S+)==", (ROOT / "constraints.txt").read_text())
    needed, waiting = set(), [Requirement(line) for line in PROJECT["project"]["dependencies"]]
    while waiting:
        wanted = waiting.pop()
        needed.add(canonicalize_name(wanted.name))
        for further in map(Requirement, importlib.metadata.requires(wanted.name) or []):
            applies = not further.marker or any(further.marker.evaluate({"extra": e}) for e in ("", *wanted.extras))
            if applies and (further.extras or canonicalize_name(further.name) not in needed):
                waiting.append(further)
    assert "psycopg-binary" in needed
    assert needed - set(map(canonicalize_name, pins)) == set()
