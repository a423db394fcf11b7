"""The commands of those who run a cluster. All but `worker` and `serve` need only the ledger."""

import contextlib
import datetime as dt
import enum
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from closebell.errors import InputError
from workers import settings

if TYPE_CHECKING:
    from storage.ledger import Ledger

app = typer.Typer()
database = typer.Typer(help="Look after the ledger.", no_args_is_help=True)
tokens = typer.Typer(help="Create, list and revoke the service's tokens.", no_args_is_help=True)
app.add_typer(database, name="db")
app.add_typer(tokens, name="token")

PemFile = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, help="A PEM file, to serve HTTPS.")]
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "": 86_400, "w": 7 * 86_400}


class Role(enum.StrEnum):
    reader = enum.auto()
    submitter = enum.auto()
    admin = enum.auto()


@contextlib.contextmanager
def _ledger() -> Iterator["Ledger"]:
    from storage.ledger import Ledger

    with contextlib.closing(Ledger(settings.database_url())) as ledger:
        yield ledger


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65_535)] = 8000,
    tls_cert: PemFile = None,
    tls_key: PemFile = None,
) -> None:
    """Run the scheduler service and its dashboard. With the backend `local` it also does the work."""
    import logging
    import socket
    import ssl

    import uvicorn

    from closebell.dashboard import create_dashboard
    from scheduler.api import create_app
    from workers.logs import log_as_json

    if tls_key and not tls_cert:
        raise InputError("--tls-key needs --tls-cert")
    settings.check()
    log_as_json()
    with _ledger() as ledger:
        tls: dict[str, Any] = {"ssl_certfile": tls_cert, "ssl_keyfile": tls_key}
        quiet: dict[str, Any] = {"log_config": None, "access_log": False, "server_header": False}
        service = create_app(ledger, create_dashboard(ledger))
        config = uvicorn.Config(service, host, port, ws="none", timeout_graceful_shutdown=20, **tls, **quiet)
        try:
            config.load()
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            listener = socket.create_server(address[:2], family=family, backlog=config.backlog)
        except (OSError, UnicodeError) as error:
            cause = "its certificate and key cannot be read" if isinstance(error, ssl.SSLError) else error
            raise InputError(f"the service cannot listen on {host}, port {port}: {cause}") from None
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        log, url = logging.getLogger("closebell"), f"{'https' if tls_cert else 'http'}://{host}:{port}"
        log.info("listening on %s", url)
        log.info("the dashboard is at %s/dashboard/; `closebell token create NAME` prints a token to sign in with", url)
        uvicorn.Server(config).run([listener])


@app.command()
def worker(
    concurrency: Annotated[
        int | None, typer.Option(min=1, max=1024, help="How many tasks at once; by default one for each core.")
    ] = None,
) -> None:
    """Run a Celery or Dask worker, as CLOSEBELL_BACKEND says. SIGTERM lets it finish its tasks."""
    import importlib

    from workers import process
    from workers.logs import log_as_json

    settings.check()
    if settings.backend() == "local":
        raise InputError("set CLOSEBELL_BACKEND to celery or dask: with the backend `local`, `serve` does the work")
    log_as_json()
    process.one_core_each()
    process.check_ledger()
    importlib.import_module(f"workers.{settings.backend()}").work(concurrency or settings.threads())


@app.command()
def prune(
    older_than: Annotated[str, typer.Option(metavar="AGE", help="Like 90d, 12h or 4w; a bare number is days.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the ids of what would go.")] = False,
) -> None:
    """Remove for good the jobs that ended so long ago, with their results."""
    from storage import prune

    age = re.fullmatch(r"(\d{1,4}(?:\.\d+)?)([smhdw]?)", older_than.strip())
    if not age:
        raise InputError(f"--older-than must be like 90d, 12h or 4w, not {older_than!r}")
    with _ledger() as ledger:
        least = dt.timedelta(seconds=float(age[1]) * _UNITS[age[2]])
        old = prune.older_than(ledger.database, least)
        if dry_run:
            print(*old, f"Jobs that would be removed: {len(old):,}", sep="\n")
        else:
            print(f"Jobs removed: {sum(prune.remove(ledger.database, job_id, least) for job_id in old):,}")


@database.command()
def upgrade() -> None:
    """Create the ledger's tables, or bring them up to this version. Several may run at once."""
    from storage import migrate
    from storage.database import Database

    with contextlib.closing(Database(settings.database_url())) as ledger:
        migrate.upgrade(ledger)
    print(f"The ledger at {ledger} is up to date.")


@tokens.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Who or what will use it.")],
    role: Annotated[Role, typer.Option()] = Role.submitter,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip()):
        raise InputError("a token's name is 1 to 100 printable characters, with no space at either end")
    with _ledger() as ledger:
        secret = ledger.tokens.create(name, role.value)
    if secret is None:
        raise InputError(f"there is a token called {name!r}: revoke it first, or choose another name")
    print(secret)


@tokens.command("list")
def list_tokens() -> None:
    """List the tokens' names and roles."""
    from closebell.cli.printing import print_tokens

    with _ledger() as ledger:
        print_tokens(ledger.tokens.every())


@tokens.command()
def revoke(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """End a token's use at once. Its jobs go on."""
    with _ledger() as ledger:
        if not (name.isprintable() and ledger.tokens.revoke(name)):
            raise InputError(f"there is no live token called {name!r}")
