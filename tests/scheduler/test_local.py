"""The path of a job through the ledger, on both kinds of database."""

import functools
import time

import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

import closebell
import riskengine.calculation
import workers.scan.prices
from scheduler.dispatch import Dispatcher
from scheduler.plans import advance
from storage.database import Unavailable
from tests.books import make_book
from workers.version import code_version

SCAN = {
    "kind": "scan",
    "fixed": {"model": "black_scholes", "instrument": "european", "right": "call", "spot": 100, "t": 1, "r": 0, "q": 0},
    "grid": {"strike": [90, 110], "sigma": [0.2]},
}


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(riskengine.calculation, "TASK_SECONDS", 0.001)


@pytest.fixture
def book():
    return make_book(600, 12, 60)


def price_with(monkeypatch, stand_in):
    """A task's arguments are unpacked by its annotations, so the stand-in takes those of the real one."""
    monkeypatch.setattr(workers.scan.prices, "price", functools.wraps(workers.scan.prices.price)(stand_in))


def keys(book, folder):
    return book.write(folder, stress={"spot": [-0.1, 0.1], "vol": [0, 0.1]}, var={"window": 60})


def test_results_are_rows_that_sql_can_query(ledger, book, tmp_path):
    results = closebell.run(keys(book, tmp_path))
    with ledger.database.reading() as connection:
        values = connection.execute(sa.text("SELECT id, value FROM position_results ORDER BY line")).all()
        var = connection.scalar(sa.text("SELECT var FROM var_results WHERE book = '' AND confidence = 0.99"))
        total = connection.scalar(sa.text("SELECT value FROM total_results WHERE book = '' AND underlying = ''"))
    assert [tuple(row) for row in values] == results["positions"].select("id", "value").rows()
    assert (var, total) == (results.summary["var"][1]["var"], results.summary["totals"]["value"])


@pytest.mark.slow
def test_numbers_do_not_depend_on_the_threads_or_the_database(database_url, small_tasks, book, tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSEBELL_THREADS", "5")
    many = closebell.run(keys(book, tmp_path))
    monkeypatch.setenv("CLOSEBELL_THREADS", "1")
    with closebell.Client(database_url=f"sqlite:///{tmp_path}/other.db") as client:
        one = client.run(keys(book, tmp_path))
    assert many.job.tasks_total > 20
    for name, table in many.tables.items():
        assert_frame_equal(table, one[name], check_exact=True)


@pytest.mark.slow
def test_the_split_changes_no_position_and_no_sum_beyond_rounding(book, tmp_path, request):
    whole = closebell.run(keys(book, tmp_path))
    request.getfixturevalue("small_tasks")
    parted = closebell.run(keys(book, tmp_path))
    assert parted.job.tasks_total > 3 * whole.job.tasks_total
    for name in ("positions", "totals", "stress", "scenarios", "var"):
        assert_frame_equal(whole[name], parted[name], rel_tol=1e-9, abs_tol=1e-6)


@pytest.mark.slow
def test_a_corrected_position_redoes_only_its_own_valuation(database_url, small_tasks, book, tmp_path):
    stress_only = {name: value for name, value in keys(book, tmp_path).items() if name not in ("history", "var")}
    closebell.run(stress_only)
    book.positions[0, "quantity"] *= 2
    book.write(tmp_path)
    again, afresh = closebell.run(stress_only), closebell.run(stress_only, reuse=False)
    assert again.job.tasks_total - again.job.tasks_reused == 3  # the valuation, the sums and the listings
    assert afresh.job.tasks_reused == 0
    for name, table in again.tables.items():
        assert_frame_equal(table, afresh[name], check_exact=True)


def test_a_task_that_keeps_raising_fails_its_job_and_a_retry_finishes_it(database_url, monkeypatch):
    def out_of_memory(**_):
        raise MemoryError("no room")

    with closebell.Client() as client:
        job_id = client.submit(SCAN)
        with monkeypatch.context() as broken:
            price_with(broken, out_of_memory)
            with pytest.raises(closebell.JobError, match="task 1 of points failed 3 times: MemoryError: no room"):
                client.wait(job_id)
        client.retry(job_id)
        assert client.wait(job_id)["points"]["status"].to_list() == ["ok", "ok"]


@pytest.mark.slow
def test_a_task_longer_than_its_lease_keeps_it(database_url, monkeypatch):
    calls, price = [], workers.scan.prices.price

    def slowly(**arguments):
        calls.append(time.sleep(3))
        return price(**arguments)

    closebell.run(SCAN)
    monkeypatch.setenv("CLOSEBELL_LEASE_SECONDS", "2")
    price_with(monkeypatch, slowly)
    assert closebell.run(SCAN, reuse=False).complete
    assert len(calls) == 1


def test_cancelling_stops_a_running_job(database_url, small_tasks, book, tmp_path):
    with closebell.Client() as client, pytest.raises(closebell.JobError, match="was cancelled"):
        client.run(keys(book, tmp_path), watch=lambda job: client.cancel(job.id))


def test_an_unfinished_job_has_no_results_and_a_finished_one_cannot_be_cancelled():
    with closebell.Client() as client:
        job_id = client.submit(SCAN)
        with pytest.raises(closebell.JobError, match="is not finished"):
            client.results(job_id)
        assert isinstance(client.wait(job_id)["points"], pl.DataFrame)
        with pytest.raises(closebell.JobError, match="its state is done"):
            client.cancel(job_id)


def test_a_job_begun_by_other_code_starts_again_under_this(monkeypatch):
    with closebell.Client() as client:
        with monkeypatch.context() as older:
            older.setattr("scheduler.submission.code_version", lambda: "0.0.1+old")
            job_id = client.submit(SCAN)
        assert client.status(job_id).version == "0.0.1+old"
        assert client.wait(job_id).job.version == code_version()


def test_a_task_past_its_time_limit_fails_its_job_at_once(monkeypatch):
    monkeypatch.setenv("CLOSEBELL_TASK_SECONDS", "0.2")
    price_with(monkeypatch, lambda **_: time.sleep(2) or {})
    with pytest.raises(closebell.JobError, match=r"task 1 of points failed: it ran past the time limit of 0\.2 s"):
        closebell.run(SCAN)


def test_the_same_idempotency_key_gives_the_same_job_and_no_other(database_url):
    with closebell.Client() as client:
        first = client.submit(SCAN, idempotency_key="monday")
        client.wait(first)
        assert client.submit(SCAN, idempotency_key="monday") == first
        assert client.submit(SCAN) != client.submit(SCAN)
        with pytest.raises(closebell.InputError, match="'monday' was used for a different job"):
            client.submit(SCAN | {"greeks": True}, idempotency_key="monday")


def test_a_job_that_the_ledger_keeps_refusing_fails_alone(ledger, monkeypatch):
    def refusing(ledger, job):
        if job.id == doomed:
            raise Unavailable("statement timeout")
        advance(ledger, job)

    with closebell.Client() as client:
        doomed, other = client.submit(SCAN), client.submit(SCAN)
    monkeypatch.setattr("scheduler.dispatch.advance", refusing)
    dispatcher = Dispatcher(ledger, backend=None)
    dispatcher.plan()
    assert (ledger.jobs.get(doomed).state, ledger.jobs.get(other).stage) == ("queued", "points")
    for _ in range(4):
        dispatcher.plan()
    assert ledger.jobs.get(doomed).state == "failed"
