"""A full disk loses nothing. A limit on the size of files makes the system refuse writes, and needs no privileges."""

import contextlib
import gc
import resource
import sqlite3
import time

import numpy as np
import polars as pl
import pytest

import closebell
from closebell.output import FORMATS
from pricing.kernels import jit
from scheduler.dispatch import Service
from storage.database import LedgerError
from storage.jobs import Jobs
from storage.ledger import Ledger
from storage.tasks import Tasks

pytestmark = pytest.mark.slow

SHARES = 4000
STEPS = [(Jobs, "add"), (Tasks, "commit"), (Jobs, "finish")]


class Disk:
    def __init__(self, folder):
        self.folder, self.limits = folder, resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(self, room):
        """SQLite writes to the end of its log, so the room is counted from there."""
        used = sum(log.stat().st_size for log in self.folder.glob("ledger/*-wal"))
        resource.setrlimit(resource.RLIMIT_FSIZE, (used + room, self.limits[1]))

    def clear(self):
        resource.setrlimit(resource.RLIMIT_FSIZE, self.limits)

    def fill_at(self, patch, owner, step, room):
        """Just before the step is first taken. The list grows each time that the step fails."""
        real, once, refusals = getattr(owner, step), [room], []

        def filling(*arguments):
            if once:
                self.fill(once.pop())
            try:
                return real(*arguments)
            except LedgerError:
                refusals.append(step)
                raise

        patch.setattr(owner, step, filling)
        return refusals


@pytest.fixture
def disk(tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEBELL_THREADS", "1")
    yield (disk := Disk(tmp_path))
    disk.clear()


def book(count):
    quantities = np.random.default_rng(count).uniform(1, 2, count)
    positions = pl.DataFrame({"quantity": quantities}).with_columns(underlying=pl.lit("A"), instrument=pl.lit("stock"))
    market = pl.DataFrame({"underlying": "A", "spot": 2.0, "r": 0.0, "q": 0.0, "sigma": 0.2})
    return {"kind": "risk", "as_of": "2024-03-15", "positions": positions, "market": market}


def assert_whole(tmp_path, *counts):
    """The ledger holds these jobs and no others, each with its results and its SQL rows."""
    with closebell.Client() as client:
        for job, count in zip(reversed(client.jobs()), counts, strict=True):
            values = client.results(job.id)["positions"]["value"]
            assert values.to_list() == (2 * book(count)["positions"]["quantity"]).to_list()
    with contextlib.closing(sqlite3.connect(tmp_path / "ledger" / "ledger.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert database.execute("SELECT count(*) FROM position_results").fetchall() == [(sum(counts),)]


@pytest.mark.parametrize("room", [0, 50_000])  # with some room, small writes still succeed
def test_the_same_command_goes_on_once_the_ledger_has_room(disk, tmp_path, monkeypatch, room):
    monkeypatch.setenv("CLOSEBELL_LEASE_SECONDS", "3")  # a task that could not be given back waits for its end
    closebell.run(book(3))
    for owner, step in STEPS:
        refusals = disk.fill_at(monkeypatch, owner, step, room)
        with pytest.raises(LedgerError, match=r"ledger\.db cannot be written: its disk seems full.*Nothing stored is"):
            closebell.run(book(SHARES))
        disk.clear()
        assert refusals
    closebell.run(book(SHARES))
    assert_whole(tmp_path, 3, SHARES)


def test_a_service_waits_for_room_and_blames_no_job(disk, tmp_path, monkeypatch):
    monkeypatch.setattr("scheduler.dispatch.MOST_STUMBLES", 1)
    steps = [disk.fill_at(monkeypatch, *step, 100_000) for step in STEPS[1:]]
    with closebell.Client() as client, contextlib.closing(Ledger(f"sqlite:///{tmp_path}/ledger/ledger.db")) as ledger:
        job_id, deadline = client.submit(book(SHARES)), time.monotonic() + 50  # less than a lease
        with Service.running(ledger):
            while client.status(job_id).state in ("queued", "running") and time.monotonic() < deadline:
                if steps and len(steps[0]) > 1:
                    disk.clear()
                    del steps[0]
                time.sleep(0.2)
    assert not steps
    assert_whole(tmp_path, SHARES)


def test_a_folder_keeps_its_earlier_results_until_there_is_room_for_the_new(disk, tmp_path):
    def files():
        return {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()}

    closebell.run(book(3), tmp_path / "out", formats=FORMATS)
    earlier, results = files(), closebell.run(book(300))
    for kind in FORMATS:
        disk.fill(4096)
        with pytest.raises(closebell.JobError, match=rf"out: (File too large|No space left).*results {results.job.id}"):
            results.write(tmp_path / "out", kind)
        disk.clear()
        assert files() == earlier
    gc.collect()
    results.write(tmp_path / "out")
    assert pl.read_csv(tmp_path / "out" / "positions.csv").height == 300


def doubled(x: float) -> float:
    return 2 * x


def test_a_kernel_runs_though_it_cannot_be_cached_and_is_cached_once_it_can(disk, tmp_path, monkeypatch, caplog):
    def is_compiled_anew():
        caplog.clear()
        with caplog.at_level("INFO"):
            assert jit.Kernel(doubled)(1.5) == 3
        return "compiling" in caplog.text

    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    disk.fill(4096)  # enough for the index, and not for the code
    assert is_compiled_anew()
    disk.clear()
    assert [is_compiled_anew(), is_compiled_anew()] == [True, False]
