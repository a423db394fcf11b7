import collections
import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from deploy.local.servers import Postgres
from storage.ledger import Ledger

SLOW_FIXTURES = {"postgres", "browser"}


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    """`make quick` needs no server and no browser, so whatever uses one is slow without saying so."""
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    yield  # pytest now applies `-m`, and groups tests by their fixtures
    put_slow_files_first(items)


def put_slow_files_first(items):
    """A file runs on one core, so a long one at the end would leave the other idle.

    The numerics still lead. They compile the kernels, which a cluster's workers would otherwise do against a timeout.
    """
    is_slow = collections.defaultdict(list)
    for item in items:
        is_slow[item.path].append(item.get_closest_marker("slow") is not None)
    share = {path: sum(flags) / len(flags) for path, flags in is_slow.items()}
    items.sort(key=lambda item: (item.path.parent.name not in ("pricing", "estimation"), -share[item.path]))


@pytest.fixture(autouse=True)
def _own_ledger(tmp_path, monkeypatch):
    """No test reaches the ledger or the service that the developer's settings name."""
    for name in [name for name in os.environ if name.startswith("CLOSEBELL_") and name != "CLOSEBELL_CACHE_DIR"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("CLOSEBELL_DATABASE_URL", f"sqlite:///{tmp_path}/ledger/ledger.db")


@pytest.fixture(scope="session")
def postgres():
    with contextlib.closing(Postgres()) as server:
        server.start()
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def database_url(request, monkeypatch):
    """An empty database of each kind, which jobs then use."""
    if request.param == "postgres":
        monkeypatch.setenv("CLOSEBELL_DATABASE_URL", request.getfixturevalue("postgres").new_database())
    return os.environ["CLOSEBELL_DATABASE_URL"]


@pytest.fixture
def ledger(database_url):
    with contextlib.closing(Ledger(database_url)) as opened:
        yield opened


@pytest.fixture
def write(tmp_path):
    """Writes a file from its lines, and gives its path."""

    def write_lines(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return str(tmp_path / name)

    return write_lines


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found and not os.environ.get("CI"):
        pytest.skip("install Chromium or Chrome to test the pages")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)
