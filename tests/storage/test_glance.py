"""The quick look at a job in SQLite, which must see what the ledger sees."""

import contextlib

import pytest
import sqlalchemy as sa

from storage.glance import glance
from storage.ledger import Ledger
from tests.storage.test_ledger import finish_tasks, new_job


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/a b#.db"


@pytest.fixture
def embedded(url):
    with contextlib.closing(Ledger(url)) as ledger:
        yield ledger


def test_a_job_is_the_same_at_every_step(embedded, url):
    def check(job_id):
        assert repr(glance(url, job_id)) == repr(embedded.jobs.get(job_id))

    job_id, task_ids = new_job(embedded)
    check(job_id)
    finish_tasks(embedded, task_ids[:2])
    check(job_id)
    reusing, _ = new_job(embedded, "again")
    embedded.jobs.stop(reusing, "failed", "why")
    check(reusing)
    finish_tasks(embedded, task_ids[2:])
    embedded.jobs.finish(embedded.jobs.get(job_id), {"points": ["hash"]})
    check(job_id)


def test_all_else_is_left_to_the_ledger(embedded, url, tmp_path):
    job_id, _ = new_job(embedded)
    (tmp_path / "text.db").write_text("no database" * 100)
    others = ["postgresql://host/name", f"{url}?timeout=1", *(f"sqlite:///{tmp_path}/{n}.db" for n in ("none", "text"))]
    assert [glance(other, job_id) for other in others] == [None] * 4
    assert not list(tmp_path.glob("none*"))
    assert [glance(url, "none"), glance(url, "\udc80")] == [None, None]
    with embedded.database.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    assert glance(url, job_id) is None
