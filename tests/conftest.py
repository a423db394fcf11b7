import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from deploy.local.servers import Postgres
from storage.ledger import Ledger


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


@pytest.fixture(params=["sqlite", "postgres"])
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
