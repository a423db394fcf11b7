import contextlib
import subprocess
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from deploy.local.servers import command, free_port
from storage import migrate
from storage.arrow import Blob
from storage.clock import now
from storage.database import Database, LedgerError
from storage.ledger import Ledger
from storage.revision import REVISION
from storage.schema import metadata


@pytest.fixture
def database(database_url):
    with contextlib.closing(Database(database_url)) as opened:
        yield opened


def test_the_migrations_build_the_schema_of_the_models(database):
    with database.writing() as connection:
        migrate.run_migrations(connection)
    with database.reading() as connection:
        assert migrate.revision(connection) == REVISION
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_new_ledger_has_the_schema_of_the_models(ledger):
    with ledger.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_several_may_create_a_ledger_at_once(database_url, database):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: Ledger(database_url).close(), range(4)))
    with database.reading() as connection:
        assert migrate.revision(connection) == REVISION


def test_a_newer_schema_is_refused(ledger, database_url):
    with ledger.database.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(LedgerError, match=r"has schema 9999.*upgrade Closebell"):
        Ledger(database_url)


def test_another_programs_database_is_left_alone(database, database_url):
    with database.writing() as connection:
        connection.execute(sa.text("CREATE TABLE jobs (title TEXT)"))
    with pytest.raises(LedgerError, match="another program's table 'jobs'"):
        Ledger(database_url)
    with database.reading() as connection:
        assert sa.inspect(connection).get_table_names() == ["jobs"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [("nonsense", "is not like"), ("mysql://me@127.0.0.1/x", "not mysql"), ("sqlite://", "needs a file")],
)
def test_a_url_that_will_not_do_is_explained(url, cause):
    with pytest.raises(LedgerError, match=cause):
        Ledger(url)


def test_a_file_that_is_no_database_is_named_and_kept(write):
    path = write("notes.db", "some text " * 50)
    with pytest.raises(LedgerError, match=r"notes\.db cannot be used: file is not a database"):
        Ledger(f"sqlite:///{path}")


def test_a_server_that_is_down_is_named_without_the_password():
    with pytest.raises(LedgerError, match=r"127\.0\.0\.1.*cannot be used") as refusal:
        Ledger(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/risk?password=hunter2")
    assert "hunter2" not in str(refusal.value)


def test_a_ledger_of_the_first_schema_is_upgraded_whole(database, database_url):
    table = Blob.of(pl.DataFrame({"x": [0.1]}))
    with database.writing() as connection:
        migrate.run_migrations(connection, "0001")
        job = {
            "id": "old",
            "kind": "scan",
            "name": "n",
            "state": "done",
            "fingerprint": "f",
            "version": "v",
            "reuse": True,
        }
        job |= {"request": {}, "inputs": {}, "results": {"points": [table.hash]}, "created_at": now()}
        connection.execute(metadata.tables["jobs"].insert().values(job))
        connection.execute(metadata.tables["blobs"].insert().values(table._asdict()))
    if not database.embedded:
        with pytest.raises(LedgerError, match="run `closebell db upgrade`"):
            Ledger(database_url)
    upgrades = [subprocess.Popen([command("closebell"), "db", "upgrade"], stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [upgrade.wait() for upgrade in upgrades] == [0, 0]
    with contextlib.closing(Ledger(database_url)) as ledger:
        job = ledger.jobs.get("old")
        assert (job.priority, job.owner, ledger.blobs.table(job.results["points"]).rows()) == (5, "", [(0.1,)])


def test_a_password_with_an_at_sign_is_not_repeated():
    with pytest.raises(LedgerError, match="write it as %40") as refusal:
        Ledger("postgresql://me:hun@ter2@127.0.0.1/risk")
    assert "ter2" not in str(refusal.value)


def test_a_role_without_rights_is_told_so_whichever_driver_is_named(postgres):
    url = postgres.new_database()
    with contextlib.closing(Database(url)) as owner, owner.writing() as connection:
        connection.execute(sa.text("CREATE ROLE guest LOGIN"))
    with pytest.raises(LedgerError, match="permission denied"):
        Ledger(url.replace("://postgres@", "+psycopg2://guest@"))
