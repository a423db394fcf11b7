"""A server's own defaults must not change what the ledger does."""

import contextlib

import polars as pl
import psycopg
import pytest
import sqlalchemy as sa

from storage.clock import now
from storage.database import Database
from storage.rows import load_rows


def database_with(postgres, name, options="", setting="application_name = 'any'"):
    with psycopg.connect(postgres.url(), autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
        server.execute(f"ALTER DATABASE {name} SET {setting}")
    return contextlib.closing(Database(postgres.url(name)))


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_rows_keep_their_letters(postgres, encoding):
    columns = sa.Column("job_id", sa.Text), sa.Column("line", sa.Integer), sa.Column("name", sa.Text)
    table = sa.Table("named", sa.MetaData(), *columns)
    with database_with(postgres, encoding.lower(), f"ENCODING {encoding}") as database, database.writing() as writing:
        table.create(writing)
        load_rows(writing, table, "job", pl.DataFrame({"name": ["Société"]}))
        assert writing.scalar(sa.select(table.c.name)) == "Société"


def test_times_are_read_whatever_the_style_of_dates(postgres):
    with database_with(postgres, "german", setting="datestyle = German") as database, database.reading() as reading:
        assert reading.scalar(sa.select(now())).year > 2000


def test_a_statement_sees_what_was_committed_before_it(postgres):
    with database_with(postgres, "strict", setting="default_transaction_isolation = serializable") as database:
        for _ in range(2):
            with database.writing() as writing:
                assert writing.scalar(sa.text("SHOW transaction_isolation")) == "read committed"
            with database.reading() as reading:  # which changes the connection's level, and must change it back
                reading.scalar(sa.select(1))


def test_the_server_finds_out_within_a_lease_that_a_client_has_vanished(postgres):
    with contextlib.closing(Database(postgres.url())) as database, database.reading() as reading:
        idle, interval, count = (
            int(reading.scalar(sa.text(f"SHOW tcp_keepalives_{name}"))) for name in ("idle", "interval", "count")
        )
    assert idle + interval * count < 60
