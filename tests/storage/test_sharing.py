"""Priorities, fair shares, versions and pruning."""

import datetime as dt
from collections import Counter

import polars as pl
import pytest
import sqlalchemy as sa

from storage import prune
from storage.arrow import Blob
from storage.clock import now
from storage.job import Terms
from storage.offers import Demand, offer, shares
from storage.schema import blobs, jobs, metadata
from storage.tasks import OtherVersion
from storage.work import Work
from tests.storage.test_ledger import CODE, blob, finish_tasks, new_job


def queued(ledger, name, parts=20, **terms):
    job_id = ledger.jobs.add({"kind": "scan"}, {}, Terms(name, reuse=False, **terms), CODE)
    ledger.jobs.open_stage(ledger.jobs.get(job_id), "only", [Work("scan", {"job": name}, {})] * parts, [])


def claimed(ledger, spare):
    return [
        ledger.tasks.claim(task_id, "worker", 60, CODE).work.settings["job"]
        for task_id in offer(ledger.database, spare, 60)
    ]


def test_a_higher_priority_goes_first_and_leaves_the_rest_of_the_room(ledger):
    queued(ledger, "scan", priority=1)
    assert claimed(ledger, 2) == ["scan"] * 2
    queued(ledger, "risk", parts=3, priority=5)
    assert claimed(ledger, 2) == ["risk"] * 3 + ["scan"]


def test_a_newcomer_catches_up_with_a_job_of_its_priority(ledger):
    queued(ledger, "first")
    claimed(ledger, 3)
    queued(ledger, "second")
    assert Counter(claimed(ledger, 2)) == {"second": 4, "first": 1}


def test_an_owner_gains_nothing_by_having_many_jobs():
    demands = [Demand(f"many{number}", 1, "many", 99, 0) for number in range(3)] + [Demand("one", 1, "one", 99, 0)]
    assert Counter(shares(demands, 12)) == {"one": 6, "many0": 2, "many1": 2, "many2": 2}


def test_no_job_starves_when_there_are_more_jobs_than_places():
    demands = [Demand(str(number), 1, "", 99, 0) for number in range(4)]
    assert {shares(demands, 1)[0] for _ in range(200)} == {"0", "1", "2", "3"}


def test_a_worker_of_other_code_takes_nothing_and_the_job_says_so(ledger):
    job_id, (task_id, *_) = new_job(ledger)
    with pytest.raises(OtherVersion):
        ledger.tasks.claim(task_id, "stranger", 60, "2.0")
    assert offer(ledger.database, 100, 60) == [task_id]
    assert ledger.jobs.get(job_id).error == f"waiting for a worker of version {CODE}; stranger is of 2.0"


def test_a_job_of_other_code_starts_again_once_nobody_works_on_it(ledger):
    job_id, (first, second, _) = new_job(ledger)
    finish_tasks(ledger, [first])
    old, claim = ledger.jobs.get(job_id), ledger.tasks.claim(second, "worker", 60, CODE)
    assert ledger.jobs.take_over("2.0", 0) == []
    ledger.tasks.renew(claim, -1)
    assert ledger.jobs.take_over("2.0", 60) == []
    assert ledger.jobs.take_over("2.0", 0) == [job_id]
    assert not ledger.tasks.commit(claim, {}, CODE)
    ledger.jobs.finish(old, {})
    ledger.jobs.fail(old, "from a scheduler that is behind")
    job = ledger.jobs.get(job_id)
    assert (job.version, job.state, job.stage, job.tasks_total) == ("2.0", "queued", None, 0)


def test_pruning_removes_old_jobs_and_keeps_what_others_need(ledger):
    old, task_ids = new_job(ledger, "old")
    finish_tasks(ledger, task_ids)
    unfinished, _ = new_job(ledger, "unfinished", parts=2)
    var = Blob.of(pl.DataFrame({"book": "", "confidence": 0.99, "var": 1.0, "es": 1.0, "missing": 0}))
    with ledger.database.writing() as connection:
        ledger.blobs.put(connection, old, [var])
    ledger.jobs.finish(ledger.jobs.get(old), {"var": [var.hash]})
    with ledger.database.writing() as connection:
        connection.execute(jobs.update().values(finished_at=now(-7200)))
    assert prune.older_than(ledger.database, dt.timedelta(hours=3)) == []
    assert prune.older_than(ledger.database, dt.timedelta(hours=1)) == [old]
    assert not prune.remove(ledger.database, old, dt.timedelta(hours=3))
    assert [prune.remove(ledger.database, job_id) for job_id in (old, unfinished)] == [True, False]
    with ledger.database.reading() as connection:
        assert set(connection.scalars(sa.select(blobs.c.hash))) == {blob(value).hash for value in (0, *task_ids[:2])}

    ledger.jobs.stop(unfinished, "cancelled")
    prune.remove(ledger.database, unfinished)
    with ledger.database.reading() as connection:
        assert not any(connection.execute(table.select()).first() for table in metadata.tables.values())


def test_two_versions_do_not_snatch_a_job_back_and_forth(ledger):
    job_id, _ = new_job(ledger)
    with ledger.database.writing() as connection:
        connection.execute(jobs.update().values(created_at=now(-99), planned_at=now(-99)))
    assert [ledger.jobs.take_over(code, 60) for code in ("2.0", CODE)] == [[job_id], []]


def test_a_task_that_keeps_killing_a_local_service_fails(ledger):
    job_id, (task_id, *_) = new_job(ledger)
    for _ in range(3):
        ledger.tasks.claim(task_id, "service", 60, CODE)
        ledger.tasks.release(None, ["service"], blame=True)
    assert [failed for failed, _ in ledger.jobs.follow_tasks()] == [job_id]


def test_taking_a_job_up_again_sets_its_priority(ledger):
    ids = {ledger.jobs.add({"kind": "scan"}, {}, Terms("job", priority, resume=True), CODE) for priority in (1, 9)}
    assert [ledger.jobs.get(job_id).priority for job_id in ids] == [9]
