from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

from storage.arrow import Blob
from storage.database import LedgerError
from storage.job import Terms
from storage.offers import offer
from storage.schema import RESULT_ROWS, blobs
from storage.work import Work

CODE = "1.0+abc"


def blob(value):
    return Blob.of(pl.DataFrame({"x": [value]}))


def new_job(ledger, name="job", parts=3, code=CODE, reuse=True):
    """A job with one open stage, and its tasks' ids."""
    job_id = ledger.jobs.add({"kind": "scan"}, {"given": blob(0)}, Terms(name, reuse=reuse), code)
    works = [Work("scan", {"part": part}, {}) for part in range(parts)]
    ledger.jobs.open_stage(ledger.jobs.get(job_id), "only", works, [])
    return job_id, offer(ledger.database, 100, 60, job_id)


def finish_tasks(ledger, task_ids, code=CODE):
    for task_id in task_ids:
        assert ledger.tasks.commit(ledger.tasks.claim(task_id, "worker", 60, CODE), {"out": blob(task_id)}, code)


def test_each_task_is_claimed_once_however_many_try(ledger):
    _, task_ids = new_job(ledger, parts=20)
    with ThreadPoolExecutor(4) as pool:
        claims = list(pool.map(lambda task_id: ledger.tasks.claim(task_id, "worker", 60, CODE), sorted(task_ids * 4)))
    assert sorted(claim.task_id for claim in claims if claim) == task_ids


def test_a_worker_that_lost_its_lease_cannot_overwrite_its_successor(ledger):
    job_id, (task_id,) = new_job(ledger, parts=1)
    frozen = ledger.tasks.claim(task_id, "frozen", -1, CODE)
    assert ledger.tasks.expire_leases() == [(job_id, task_id, "frozen")]
    successor = ledger.tasks.claim(task_id, "successor", 60, CODE)
    assert not ledger.tasks.renew(frozen, 60)
    assert not ledger.tasks.commit(frozen, {"out": blob(1)}, CODE)
    assert ledger.tasks.commit(successor, {"out": blob(2)}, CODE)
    ledger.tasks.strike(frozen, "too late")
    assert [outputs for _, outputs in ledger.tasks.finished(job_id, "only")] == [{"out": blob(2).hash}]
    assert ledger.jobs.get(job_id).tasks_done == 1


def test_a_renewed_lease_does_not_expire(ledger):
    _, (task_id,) = new_job(ledger, parts=1)
    assert ledger.tasks.renew(ledger.tasks.claim(task_id, "worker", -1, CODE), 60)
    assert ledger.tasks.expire_leases() == []


def test_an_offer_is_repeated_only_when_nobody_took_it_in_time(ledger):
    _, task_ids = new_job(ledger)
    assert offer(ledger.database, 100, patience=60) == []
    assert offer(ledger.database, 2, patience=-1) == task_ids[:2]


def test_three_strikes_fail_the_job_and_a_retry_keeps_its_finished_tasks(ledger):
    job_id, (good, bad, waiting) = new_job(ledger)
    finish_tasks(ledger, [good])
    for _ in range(3):
        ledger.tasks.strike(ledger.tasks.claim(bad, "worker", 60, CODE), "no memory")
    assert len(ledger.jobs.follow_tasks()) == 1
    job = ledger.jobs.get(job_id)
    assert (job.state, job.error) == ("failed", "task 2 of only failed 3 times: no memory")
    assert ledger.tasks.claim(waiting, "worker", 60, CODE) is None
    assert ledger.jobs.retry(job_id)
    assert offer(ledger.database, 100, 60) == [bad, waiting]


def test_a_cancelled_job_takes_no_more_results(ledger):
    job_id, (task_id, *_) = new_job(ledger)
    claim = ledger.tasks.claim(task_id, "worker", 60, CODE)
    assert ledger.jobs.stop(job_id, "cancelled")
    assert not ledger.tasks.commit(claim, {}, CODE)
    assert not ledger.jobs.stop(job_id, "cancelled")


def test_a_stage_opens_once(ledger):
    job = ledger.jobs.get(ledger.jobs.add({"kind": "scan"}, {}, Terms("job"), CODE))
    for _ in range(2):
        ledger.jobs.open_stage(job, "only", [Work("scan", {}, {})], [])
    assert ledger.jobs.get(job.id).tasks_total == 1


def test_the_same_unfinished_job_is_taken_up_again(ledger):
    ids = [
        ledger.jobs.add({"kind": "scan"}, {"x": blob(x)}, Terms("job", resume=resume), CODE)
        for x, resume in [(1, True)] * 2 + [(2, True), (1, False)]
    ]
    assert ids[0] == ids[1]
    assert len(set(ids)) == 3


@pytest.mark.parametrize(("code", "reuse", "reused"), [(CODE, True, 2), (CODE, False, 0), ("1.0+other", True, 0)])
def test_work_is_reused_only_under_the_same_code(ledger, code, reuse, reused):
    finish_tasks(ledger, new_job(ledger, parts=2)[1])
    job_id, offered = new_job(ledger, "second", 3, code, reuse)
    assert (ledger.jobs.get(job_id).tasks_reused, len(offered)) == (reused, 3 - reused)


def test_result_rows_keep_text_and_numbers_exactly_and_load_once(ledger):
    books = ["", "'); DROP TABLE jobs; --", 'a,"b"\nc', "\\.", "\\N", "€ 東京"]
    numbers = [0.1 + 0.2, -5e-324, 1.7976931348623157e308, None, 1 / 3, 0.0]
    var = pl.DataFrame({"book": books, "confidence": 0.99, "var": numbers, "es": numbers, "missing": range(6)})
    job = ledger.jobs.get(ledger.jobs.add({"kind": "risk"}, {"var": Blob.of(var)}, Terms("job"), CODE))
    for _ in range(2):
        ledger.jobs.finish(job, {"var": [job.inputs["var"]]})
    table = RESULT_ROWS["risk"]["var"]
    with ledger.database.reading() as connection:
        rows = connection.execute(sa.select(*table.c[tuple(var.columns)]).order_by(table.c.line)).all()
    assert [tuple(row) for row in rows] == var.rows()
    assert_frame_equal(ledger.blobs.table(ledger.jobs.get(job.id).results["var"]), var)


def test_an_altered_table_is_noticed(ledger):
    new_job(ledger)
    with ledger.database.writing() as connection:
        connection.execute(blobs.update().values(data=blob(1).data))
    with pytest.raises(LedgerError, match="is damaged"):
        ledger.blobs.get(blob(0).hash)


def test_equal_tables_have_equal_hashes_however_they_were_cut():
    table = pl.DataFrame({"name": ["a" * 40, None, "c", "d"], "x": [1.0, None, 3.0, 4.0]})
    again = pl.concat([table[:1], pl.concat([table, table])[5:]], rechunk=False)
    assert Blob.of(table).hash == Blob.of(again).hash


def test_the_tables_read_last_are_remembered_within_a_limit(ledger, monkeypatch):
    monkeypatch.setattr("storage.blobs.MOST_REMEMBERED_BYTES", 16)  # two tables of one number
    ledger.jobs.add({"kind": "scan"}, {str(value): blob(value) for value in range(3)}, Terms("job"), CODE)
    with mock.patch.object(ledger.blobs, "get", wraps=ledger.blobs.get) as get:
        for value in (0, 1, 0, 2, 0, 1):
            table = ledger.blobs.table([blob(value).hash])
            assert table.item() == value
            table[0, "x"] = -1  # a reader's copy is its own
    assert [call.args[0] for call in get.call_args_list] == [blob(value).hash for value in (0, 1, 2, 1)]
