"""Bring a database to this version's schema."""

from pathlib import Path

import sqlalchemy as sa

from storage.database import Database, LedgerError, Lock
from storage.revision import REVISION
from storage.schema import metadata

_stamp = sa.Table("alembic_version", sa.MetaData(), sa.Column("version_num", sa.String(32), primary_key=True))


def revision(connection: sa.Connection) -> str | None:
    """None for a database that has no ledger yet."""
    return connection.scalar(sa.select(_stamp)) if sa.inspect(connection).has_table(_stamp.name) else None


def upgrade(database: Database) -> None:
    """In one transaction, under a lock, so that two may run at once."""
    with database.writing() as connection:
        database.lock(connection, Lock.MIGRATION)
        found = revision(connection)
        if found and not (found.isdigit() and found <= REVISION):
            cause = f"has schema {found}, and this Closebell knows none after {REVISION}: upgrade Closebell"
            raise LedgerError(f"the ledger at {database} {cause}")
        if not found and (taken := set(sa.inspect(connection).get_table_names()) & set(metadata.tables)):
            raise LedgerError(f"the database at {database} has another program's table {min(taken)!r}: use a new one")
        if not found and database.embedded:  # the same schema, without the time it takes to import Alembic
            metadata.create_all(connection, checkfirst=False)
            _stamp.create(connection)
            connection.execute(_stamp.insert().values(version_num=REVISION))
        elif found != REVISION:
            run_migrations(connection)


def run_migrations(connection: sa.Connection, target: str = "head") -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(settings, target)


def check_current(database: Database) -> None:
    with database.reading() as connection:
        if (found := revision(connection)) != REVISION:
            raise LedgerError(f"the ledger at {database} has schema {found}, and this Closebell needs {REVISION}")


def ensure_current(database: Database) -> None:
    """A shared ledger in use is upgraded only on purpose: older workers may still be writing to it."""
    with database.reading() as connection:
        found = revision(connection)
    if found and found < REVISION and not database.embedded:
        raise LedgerError(f"the ledger at {database} has the older schema {found}: run `closebell db upgrade`")
    if found != REVISION:
        upgrade(database)
