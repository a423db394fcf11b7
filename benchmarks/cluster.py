"""The cluster beside a local run on the same cores, and what the scheduler and Postgres can carry.

Run it from the project's folder: python -m benchmarks.cluster
"""

import argparse
import contextlib
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import sqlalchemy as sa

from benchmarks.job import STRESS
from deploy.local.cluster import Cluster
from deploy.local.servers import Part, Postgres, command, wait_for
from riskengine.tables import notes
from storage.arrow import Blob
from storage.job import Terms
from storage.ledger import Ledger
from storage.work import Work
from tests.books import as_toml, make_book
from workers.version import code_version

REPEATS, ROUNDS = 3, 5
TINY_TASKS = 1500
OLD_JOBS = """
INSERT INTO jobs (id, kind, name, state, request, inputs, fingerprint, version, reuse, created_at, finished_at)
SELECT 'old' || n, 'scan', 'old', 'done', '{}', '{}', n, 'old', true, now(), now() FROM generate_series(1, 10000) n
"""
OLD_TASKS = """
INSERT INTO tasks (job_id, stage, part, work, key, outputs, state, attempt, strikes, worker, started_at, finished_at)
SELECT id, 'points', part, to_json(repeat('x', 400)), md5(id || part), '{}', 'done', 1, 0, 'old', now(), now()
FROM jobs, generate_series(1, 100) part WHERE name = 'old'
"""


def run_seconds(job: Path, settings: dict[str, str]) -> float:
    """Of the command, from files to report."""
    arguments = [command("closebell"), "run", job, "--no-reuse", "--out", job.with_name("out")]
    start = time.perf_counter()
    subprocess.run(arguments, env=os.environ | settings, check=True, capture_output=True)
    return time.perf_counter() - start


def cpu_seconds(part: Part) -> float:
    """With its children, living and ended."""
    assert part.process
    total, first = 0.0, psutil.Process(part.process.pid)
    for process in (first, *first.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


class Meter:
    """The CPU time that each kind of part has used since this was made."""

    def __init__(self, cluster: Cluster, postgres: Postgres) -> None:
        self.parts = {
            "scheduler": [cluster.scheduler],
            "Postgres": [postgres],
            "carrier": [cluster.carrier],
            "workers": cluster.workers,
        }
        self.start = self._totals()

    def _totals(self) -> dict[str, float]:
        return {name: sum(map(cpu_seconds, parts)) for name, parts in self.parts.items()}

    def each(self, count: float, unit: str) -> str:
        return ", ".join(
            f"{name} {(total - self.start[name]) / count:.2f} {unit}" for name, total in self._totals().items()
        )


def tasks_a_second(ledger: Ledger) -> float:
    """Of tasks that are claimed and committed but do nothing, from the first one's start to the last one's end."""
    job_id = ledger.jobs.add({"kind": "scan"}, {"notes": Blob.of(notes([]))}, Terms("tiny", reuse=False), "not yet")
    ledger.jobs.open_stage(ledger.jobs.get(job_id), "points", [Work("echo", {}, {})] * TINY_TASKS, [])
    with ledger.database.writing() as connection:  # only now may the scheduler see it
        connection.execute(
            sa.text("UPDATE jobs SET version = :code WHERE id = :job"), {"code": code_version(), "job": job_id}
        )
    wait_for(lambda: time.sleep(0.5) or ledger.jobs.get(job_id).state == "done", seconds=600)
    with ledger.database.reading() as connection:
        span = "SELECT max(finished_at) - min(started_at) FROM tasks WHERE job_id = :job"
        return TINY_TASKS / connection.scalar(sa.text(span), {"job": job_id}).total_seconds()


def throughput(backend: str, postgres: Postgres, folder: Path) -> None:
    """Two clusters take turns, so that a drift in the machine's speed falls on both."""
    with contextlib.ExitStack() as stack:
        clusters, ledgers = {}, {}
        for label in ("a new ledger", "a million finished tasks"):
            url = postgres.new_database()
            clusters[label] = stack.enter_context(Cluster(backend, url, Path(tempfile.mkdtemp(dir=folder))))
            ledgers[label] = stack.enter_context(contextlib.closing(Ledger(url)))
        with ledgers[label].database.reading() as connection:  # outside a transaction, which VACUUM needs
            for statement in (OLD_JOBS, "ANALYZE", OLD_TASKS, "VACUUM ANALYZE", "CHECKPOINT"):
                connection.exec_driver_sql(statement)
        rounds: dict[str, list[tuple[float, str]]] = {label: [] for label in clusters}
        for label in [*clusters] * ROUNDS:
            meter = Meter(clusters[label], postgres)
            rounds[label].append((tasks_a_second(ledgers[label]), meter.each(TINY_TASKS / 1000, "ms")))
    for label, measured in rounds.items():
        (slowest, _), (median, spent), (fastest, _) = sorted(measured)[:: ROUNDS // 2]
        print(f"{backend}, {label}: {median:.0f} tasks a second ({slowest:.0f} to {fastest:.0f}); CPU a task: {spent}")


def valuation_seconds(ledger: Ledger) -> float:
    """Of the newest job's one stage that is split by the amount of work."""
    span = "SELECT max(finished_at) - min(started_at) FROM tasks WHERE job_id = :job AND stage = 'valuation'"
    with ledger.database.reading() as connection:
        return connection.scalar(sa.text(span), {"job": ledger.jobs.newest(1)[0].id}).total_seconds()


def whole_job(job: Path, cluster: Cluster, postgres: Postgres) -> str:
    """The least of a few rounds, in each of which the job runs locally, on two workers and on one."""
    local = {
        "CLOSEBELL_DATABASE_URL": f"sqlite:///{tempfile.mkdtemp(dir=cluster.folder)}/l.db",
        "CLOSEBELL_THREADS": "2",
    }
    rounds = []
    with contextlib.closing(Ledger(cluster.environment["CLOSEBELL_DATABASE_URL"])) as ledger:
        for _ in range(REPEATS):
            times, meter = [run_seconds(job, local)], Meter(cluster, postgres)
            times += [run_seconds(job, cluster.client_settings), valuation_seconds(ledger)]
            spent = meter.each(1, "s")
            cluster.workers[1].kill()
            rounds.append([*times, run_seconds(job, cluster.client_settings), valuation_seconds(ledger)])
            cluster.workers[1].start()
    here, two, two_valuing, one, one_valuing = map(min, zip(*rounds, strict=True))
    return (
        f"local {here:.1f} s; two workers {two:.1f} s, {two / here:.2f}x local; one worker {one:.1f} s, "
        f"{one / two:.2f}x two, and {one_valuing / two_valuing:.2f}x in valuation; CPU a job: {spent}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backends", nargs="*", default=["celery", "dask"])
    parser.add_argument("--only", choices=["jobs", "throughput"])
    parser.add_argument("--accuracies", nargs="+", default=["fast", "high"])
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    with tempfile.TemporaryDirectory() as scratch, contextlib.closing(Postgres()) as postgres:
        folder, book, jobs = Path(scratch), make_book(100_000, 200, 500), {}
        for accuracy in options.accuracies:
            job = jobs[f"100,000 positions at {accuracy}"] = folder / f"{accuracy}.toml"
            job.write_text(as_toml(book.write(folder, accuracy=accuracy, stress=STRESS, var={"window": 500})))
        postgres.start()
        for backend in options.backends:
            if options.only != "throughput":
                with Cluster(backend, postgres.new_database(), folder) as cluster:
                    for label, job in jobs.items():
                        print(f"{backend}, {label}: {whole_job(job, cluster, postgres)}")
            if options.only != "jobs":
                throughput(backend, postgres, folder)


if __name__ == "__main__":
    main()
