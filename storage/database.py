"""Transactions that behave alike on SQLite and Postgres."""

import contextlib
import enum
import errno
import functools
import importlib
import json
import math
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import sqlalchemy as sa

_PRAGMAS = ("journal_mode=WAL", "synchronous=NORMAL", "foreign_keys=ON")
_PATIENCE = 600  # seconds to wait for a lock or for a free connection
_NOT_PERMITTED = "42501"
# As SQLite, Postgres and the system say it. SQLite reports a quota, or no room for its index, as a failed write.
_NO_ROOM = {"SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100", errno.ENOSPC, errno.EDQUOT}
_IDLE_SECONDS = 1
_CHANNEL = "closebell"
_SESSION = (
    # A client that freezes must give up its locks, as must one that vanishes in mid-COPY, when it is not idle.
    "SET idle_in_transaction_session_timeout = '30s'; SET tcp_user_timeout = '30s';"
    "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;"
    "SET datestyle = ISO; SET jit = off"  # psycopg reads times in no other style
)
_CONNECTION = {
    # A server that vanishes must not be waited for.
    "connect_timeout": 10,
    "keepalives_idle": 15,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
    "target_session_attrs": "primary",  # or, after a failover, the pool could keep connections to a standby
    "client_encoding": "utf8",  # which COPY is sent in
}


class LedgerError(RuntimeError):
    """The ledger cannot be used. The message names it, without its password."""


class Unavailable(LedgerError):
    """The fault may pass, as when the server is restarting."""


class Full(Unavailable):
    """No job is to blame for a full disk, so none fails by it."""


class Lock(enum.IntEnum):
    """Postgres's advisory locks, under numbers that no other program is likely to use."""

    MIGRATION = 0x636C6F7365
    BLOBS = enum.auto()


class Database:
    def __init__(self, url: str) -> None:
        try:
            self.url = sa.make_url(url.replace("postgres://", "postgresql://", 1))
        except (sa.exc.ArgumentError, ValueError):
            raise LedgerError("the database URL is not like sqlite:///FILE or postgresql://USER@HOST/NAME") from None
        if "@" in f"{self.url.host}{self.url.database if self.url.host else ''}":
            raise LedgerError("the database URL has a second @; in a password, write it as %40")
        self.embedded = self.url.get_backend_name() == "sqlite"
        options: dict[str, Any] = {
            "json_serializer": functools.partial(json.dumps, allow_nan=False),
            "hide_parameters": True,
            "pool_timeout": _PATIENCE,
        }
        # One writer at a time across processes too: older SQLite can corrupt a log that two write and checkpoint.
        self._turn: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
        with self._explained():
            if self.embedded:
                self._turn = filelock.FileLock(f"{self._file()}.lock", timeout=_PATIENCE, poll_interval=0.002)
                self.engine = _sqlite_engine(self.url, options)
            elif self.url.get_backend_name() == "postgresql":
                self.engine = _postgres_engine(self.url, options)
            else:
                raise LedgerError(f"the ledger needs SQLite or Postgres, not {self.url.get_backend_name()}")

    def __str__(self) -> str:
        return str(self.url.database) if self.embedded else self.url.set(query={}).render_as_string()

    def _file(self) -> Path:
        if self.url.database in (None, "", ":memory:"):
            raise LedgerError("the ledger needs a file: write sqlite:///FILE")
        file = Path(str(self.url.database)).resolve()
        file.parent.mkdir(parents=True, exist_ok=True)
        return file

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DataError, sa.exc.IntegrityError, sa.exc.ProgrammingError) as error:
            if getattr(error.orig, "sqlstate", None) == _NOT_PERMITTED:
                raise LedgerError(f"the ledger at {self} cannot be used: {str(error.orig).splitlines()[0]}") from None
            raise
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, OSError) as error:
            origin = getattr(error, "orig", error)
            cause = " ".join(str(origin).split())
            if _NO_ROOM & {getattr(origin, code, None) for code in ("sqlite_errorname", "sqlstate", "errno")}:
                advice = "Nothing stored is lost: make room, and the same command goes on"
                raise Full(
                    f"the ledger at {self} cannot be written: its disk seems full ({cause}). {advice}"
                ) from error
            raise Unavailable(f"the ledger at {self} cannot be used: {cause}") from error

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._explained(), self.engine.connect() as connection:
            yield connection if self.embedded else connection.execution_options(isolation_level="AUTOCOMMIT")

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, committed at the end of the block."""
        with self._explained(), self.engine.connect() as connection, self._turn:
            if self.embedded:  # left to itself the driver begins too late, and loses updates
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def lock(self, connection: sa.Connection, lock: Lock, shared: bool = False) -> None:
        """Until the transaction ends. SQLite needs none: it has one writer at a time."""
        if not self.embedded:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock{'_shared' * shared}({lock:d})")

    def announce(self, connection: sa.Connection) -> None:
        """When the transaction commits, wake the schedulers. That only saves them waiting for their next look."""
        if not self.embedded:
            connection.exec_driver_sql(f"NOTIFY {_CHANNEL}")

    def listen(self, hear: Callable[[], None], stop: threading.Event) -> None:
        """Call `hear` after announcements, until told to stop. SQLite has none, so there it is called regularly."""
        while not stop.wait(0.1):
            hear()
            if not self.embedded:
                with contextlib.suppress(LedgerError), self.reading() as connection:
                    self._relay(connection, hear, stop)

    def _relay(self, connection: sa.Connection, hear: Callable[[], None], stop: threading.Event) -> None:
        connection.exec_driver_sql(f"LISTEN {_CHANNEL}")
        driver: Any = connection.connection.driver_connection
        with contextlib.suppress(connection.dialect.loaded_dbapi.Error):
            while not stop.is_set():
                if list(driver.notifies(timeout=0.05, stop_after=1)):
                    hear()
        connection.invalidate()

    def insert_new(self, table: sa.Table) -> sa.Insert:
        """An insert that passes over rows already there."""
        return _insert_new(table, self.embedded)

    def close(self) -> None:
        with self._turn:
            self.engine.dispose()


@functools.cache
def _insert_new(table: sa.Table, embedded: bool) -> sa.Insert:
    dialect = importlib.import_module(f"sqlalchemy.dialects.{'sqlite' if embedded else 'postgresql'}")
    insert: sa.Insert = dialect.insert(table).on_conflict_do_nothing()
    return insert


@contextlib.contextmanager
def driver_cursor(connection: sa.Connection) -> Iterator[Any]:
    """The driver's own, for bulk, in the connection's transaction and raising SQLAlchemy's errors."""
    driver_error = connection.dialect.loaded_dbapi.Error
    try:
        with contextlib.closing(connection.connection.cursor()) as cursor:
            yield cursor
    except driver_error as error:
        connection.invalidate()
        raise sa.exc.DBAPIError.instance(None, None, error, driver_error) from error


def _sqlite_engine(url: sa.URL, options: dict[str, Any]) -> sa.Engine:
    arguments = {"isolation_level": None, "timeout": _PATIENCE, "check_same_thread": False}
    engine = sa.create_engine(url, pool_size=1, max_overflow=0, connect_args=arguments, **options)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        with filelock.FileLock(f"{url.database}.lock"):  # a change of journal mode does not wait for other processes
            for pragma in _PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: sa.URL, options: dict[str, Any]) -> sa.Engine:
    arguments = {name: value for name, value in _CONNECTION.items() if name not in url.query}
    # A plan that was prepared while the ledger was nearly empty would scan it when it is full.
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args=arguments | {"prepare_threshold": None},
        isolation_level="READ COMMITTED",  # a guarded update must see the one that it has waited for
        **options,
    )

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        connection.execute(_SESSION)
        connection.commit()

    @sa.event.listens_for(engine, "checkout")
    def check(connection: Any, record: Any, _: Any) -> None:
        """The server may have dropped a connection that has lain idle. To try every one would slow a busy worker."""
        last, record.info["used"] = record.info.get("used", math.inf), time.monotonic()
        if time.monotonic() - last > _IDLE_SECONDS:
            try:
                engine.dialect.do_ping(connection)
            except engine.dialect.loaded_dbapi.Error as error:
                raise sa.exc.InvalidatePoolError from error

    return engine
