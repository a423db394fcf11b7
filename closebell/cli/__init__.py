"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import enum
import gc
import json
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import closebell
from closebell.cli import files, operating, surrogate
from closebell.errors import InputError, JobError, ServiceError
from workers.settings import SettingError

if TYPE_CHECKING:
    from closebell.results import Results

JOB_FAILED, BAD_INPUT, SOME_ROWS_FAILED, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="End-of-day option risk, parameter scans, calibration, and estimation from price histories.",
    epilog="Exit status: 0 done; 1 the job failed; 2 bad input, nothing stored; 3 done, but some rows failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

JobPath = Annotated[Path, typer.Argument(metavar="JOB.toml", help="The job file.")]
JobId = Annotated[str, typer.Argument(metavar="ID", help="The job's id, as `closebell jobs` lists it.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results; results/NAME by default.")]
Reuse = Annotated[bool, typer.Option(help="Take over work that was done before with the same inputs and code.")]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="In place of the job's as_of: YYYY-MM-DD, or today.")]
Priority = Annotated[int | None, typer.Option(help="From 0 to 9, which goes first; 5 for risk, 1 for others.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Format(enum.StrEnum):
    csv = enum.auto()
    parquet = enum.auto()
    xlsx = enum.auto()


Formats = Annotated[
    list[Format] | None, typer.Option("--format", help="Of the tables; csv by default. Repeat it for several.")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"closebell {closebell.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", is_eager=True, callback=_print_version)
    ] = False,
) -> None:
    pass


@app.command()
def run(
    job: JobPath,
    out: Out = None,
    formats: Formats = None,
    as_of: AsOf = None,
    priority: Priority = None,
    reuse: Reuse = True,
) -> None:
    """Run a job and write its results: here, or on the service that CLOSEBELL_URL names."""
    from closebell.cli.progress import progress

    out = out or _default_folder(job.stem)
    with progress() as watch, closebell.Client() as client:
        finished = client.run(
            job, out, as_of=as_of, priority=priority, reuse=reuse, formats=formats or "csv", watch=watch
        )
    _conclude(finished, finished.folder(out) / "report.html")


@app.command()
def submit(
    job: JobPath,
    as_of: AsOf = None,
    priority: Priority = None,
    reuse: Reuse = True,
    idempotency_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="Given again with the same job, it prints the same id.")
    ] = None,
) -> None:
    """Check and store a job, and print its id."""
    with closebell.Client() as client:
        print(client.submit(job, as_of=as_of, priority=priority, reuse=reuse, idempotency_key=idempotency_key))


@app.command()
def wait(job_id: JobId, out: Out = None, formats: Formats = None) -> None:
    """Wait for a job and write its results. With no service, do what is left of it."""
    from closebell.cli.progress import progress

    with progress() as watch, closebell.Client() as client:
        finished = client.wait(job_id, watch=watch)
    _conclude(finished, finished.write(out or _default_folder(finished.job.name), formats or "csv"))


@app.command()
def jobs(limit: Annotated[int, typer.Option(min=1, max=10**6, help="How many.")] = 20, as_json: AsJson = False) -> None:
    """List the newest jobs."""
    from closebell.cli.printing import job_record, print_jobs

    with closebell.Client() as client:
        newest = client.jobs(limit)
    if as_json:
        print(json.dumps([job_record(job) for job in newest]))
    else:
        print_jobs(newest)


@app.command()
def status(job_id: JobId, as_json: AsJson = False) -> None:
    """Show how far a job is."""
    from closebell.cli.printing import job_record, print_record

    with closebell.Client() as client:
        record = job_record(client.status(job_id))
    if as_json:
        print(json.dumps(record))
    else:
        print_record(record)


@app.command()
def results(job_id: JobId, out: Out = None, formats: Formats = None) -> None:
    """Write a finished job's results from the ledger."""
    with closebell.Client() as client:
        finished = client.results(job_id)
    _conclude(finished, finished.write(out or _default_folder(finished.job.name), formats or "csv"))


@app.command()
def cancel(job_id: JobId) -> None:
    """Stop a job. Its finished tasks are kept."""
    with closebell.Client() as client:
        client.cancel(job_id)


@app.command()
def retry(job_id: JobId) -> None:
    """Queue a failed or cancelled job again, from its finished tasks."""
    with closebell.Client() as client:
        client.retry(job_id)


app.add_typer(files.app)
app.add_typer(operating.app)
app.add_typer(surrogate.app, name="surrogate")


def _default_folder(name: str) -> Path:
    """The name may be another user's choice."""
    return Path("results", re.sub(r"[^\w .,+()-]", "_", name).strip(". ") or "job")


def _conclude(finished: "Results", report: Path) -> None:
    from closebell.cli.printing import print_summary

    print_summary(finished, report)
    raise typer.Exit(0 if finished.complete else SOME_ROWS_FAILED)


def _fail(error: Exception, code: int) -> None:
    from closebell.cli.printing import printable

    print(f"closebell: {printable(str(error))}", file=sys.stderr)
    sys.exit(code)


def _start_quickly() -> None:
    """A tenth of a short job would go in searching newly imported modules for garbage, and in idle BLAS threads."""
    gc.set_threshold(1_000_000)  # for the first search only, which is thus after the imports
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tasks are what runs in parallel


def main() -> None:
    _start_quickly()
    try:
        app()
    except (InputError, SettingError) as error:
        _fail(error, BAD_INPUT)
    except (JobError, ServiceError) as error:
        _fail(error, JOB_FAILED)
    except MemoryError:
        _fail(JobError("there is not enough memory. No job is lost: the same command goes on"), JOB_FAILED)
    except SystemExit as leaving:
        if leaving.code != INTERRUPTED:
            raise
        print("closebell: interrupted. No job is lost: the same command goes on.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # a thread may still be compiling, and would crash as the interpreter is torn down
    except RuntimeError as error:
        from storage.database import LedgerError

        if not isinstance(error, LedgerError):
            raise
        _fail(error, JOB_FAILED)
