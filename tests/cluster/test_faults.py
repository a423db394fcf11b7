"""Real processes on both backends, broken in mid-job. The results must be those of an undisturbed local run."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest
import redis

import closebell
from deploy.local.servers import Postgres, wait_for
from tests.books import make_book
from tests.cluster.conftest import DEMO, TestCluster, events, files, scan
from tests.cluster.faults.sitecustomize import CRASH, SLOW
from tests.desk import desk_day
from tests.estimation.histories import simulate, write_closes

pytestmark = pytest.mark.slow

POSITIONS = 7000
SEND = """
import sys, time
from scheduler.backends import open_backend
backend = open_backend(None, None, None)
backend.send(list(map(int, sys.argv[1:])))
time.sleep(1)
backend.close()
"""


@pytest.fixture(scope="module")
def database():
    with contextlib.closing(Postgres()) as server:
        server.start()
        yield server


@pytest.fixture(scope="module", params=["celery", "dask"])
def running(request, database, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    with TestCluster(request.param, database.new_database(), folder, CLOSEBELL_LEASE_SECONDS="3") as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    """Whole again after whatever the test did to it."""
    yield running
    for cue in running.cues.iterdir():
        cue.unlink(missing_ok=True)
    for part in [part for part in (running.carrier, running.scheduler, *running.workers) if not part.alive]:
        part.start()


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """A job of several valuations, and the files of its local run."""
    folder = tmp_path_factory.mktemp("book")
    job = make_book(POSITIONS, 24, 400).write(folder, accuracy="high", stress={"spot": [-0.1]}, var={"window": 400})
    with closebell.Client(database_url=f"sqlite:///{folder}/ledger.db") as client:
        return job, files(client.run(job), folder / "local")


@pytest.fixture
def held(cluster, book):
    """The id of a job that has some tasks done, one held by each worker, and more to come."""
    (cluster.cues / "hold").touch()
    job_id = cluster.client.submit(book[0], reuse=False)
    wait_for(lambda: len(list(cluster.cues.glob("held-*"))) == 2)
    return job_id


@pytest.fixture
def finishes_right(cluster, book, held, tmp_path):
    def check(client=cluster.client):
        (cluster.cues / "hold").unlink(missing_ok=True)
        wait_for(lambda: client.status(held).state not in ("queued", "running"))
        assert files(client.results(held), tmp_path / "out") == book[1]
        assert cluster.query("SELECT count(*) FROM position_results WHERE job_id = :job", job=held) == [(POSITIONS,)]

    return check


def attempts(cluster, job_id):
    return sorted(attempt for (attempt,) in cluster.query("SELECT attempt FROM tasks WHERE job_id = :job", job=job_id))


def test_a_worker_is_killed(cluster, held, finishes_right):
    cluster.workers[0].kill()
    finishes_right()
    assert attempts(cluster, held)[-1] >= 2
    assert any(event["message"] == "lease expired" and event["job"] == held for event in events(cluster.scheduler))


@pytest.fixture(scope="module")
def chains(tmp_path_factory):
    """A job whose chains need a checkpoint; one with more days; and the files of the first and of its resumption."""
    folder, closes = tmp_path_factory.mktemp("chains"), simulate("heston", 420)
    job = {"kind": "estimate", "model": "heston", "fit": "pmcmc", "search_particles": 128, "starts": 2, "smooth": True}
    job |= {"history": write_closes(folder / "old.csv", closes[:400]), "pmcmc": {"chains": 2, "draws": 1500}}
    later = {"kind": "estimate", "history": write_closes(folder / "new.csv", closes)}
    with closebell.Client(database_url=f"sqlite:///{folder}/ledger.db") as client:
        first = client.run(job)
        second = client.run(later | {"resume": first.job.id})
    return job, later, [files(first, folder / "first"), files(second, folder / "second")]


def test_a_worker_is_killed_in_a_chain_and_the_estimate_is_then_resumed(cluster, chains, tmp_path):
    job, later, expected = chains
    (cluster.cues / "hold").touch()
    job_id = cluster.client.submit(job)
    wait_for(lambda: len(list(cluster.cues.glob("held-*"))) == 2)
    cluster.workers[0].kill()
    (cluster.cues / "hold").unlink()
    first, second = cluster.client.wait(job_id), cluster.client.run(later | {"resume": job_id})
    assert [files(first, tmp_path / "first"), files(second, tmp_path / "second")] == expected
    repeated = "SELECT DISTINCT stage FROM tasks WHERE job_id = :job AND attempt > 1"
    assert ("chains 2",) in cluster.query(repeated, job=job_id)
    assert cluster.query("SELECT count(*) FROM state_results WHERE job_id = :job", job=second.job.id) == [(420,)]
    with pytest.raises(closebell.InputError, match="there is no job"):
        cluster.client.run(later | {"resume": "nothing"})


def test_calibrations_and_a_desks_day_give_the_bytes_of_local_runs(cluster, tmp_path):
    with closebell.Client(database_url=f"sqlite:///{tmp_path}/ledger.db") as local:
        for job in (
            *(DEMO.parents[1] / "calibrate").glob("*.toml"),
            desk_day(tmp_path),
            DEMO.parents[1] / "rates" / "risk.toml",
        ):
            assert files(cluster.client.run(job), tmp_path / "there") == files(local.run(job), tmp_path / "here")


def test_grids_give_the_bytes_of_local_runs(cluster, tmp_path, write):
    header = "underlying,instrument,right,strike,expiry,quantity,barrier_type,barrier,monitors,dates"
    rows = ["A,barrier,call,100,2025-01-02,1,up_out,130,4,", "A,american,call,90,2025-01-02,2,,,,"]
    positions = write("held.csv", header, *rows, "B,bermudan,put,100,2025-01-02,3,,,,2024-06-03")
    columns = "underlying,spot,r,q,model,sigma,alpha,beta,eta,lambda,dividends"
    market = write("market.csv", columns, "A,100,0.04,0,,0.3,,,,,2024-06-03:2", "B,100,0.04,0,kluge,1,4,5,5,4,")
    book = {"kind": "risk", "as_of": "2024-01-02", "positions": positions, "market": market, "stress": {"spot": [0.1]}}
    with closebell.Client(database_url=f"sqlite:///{tmp_path}/ledger.db") as local:
        for job in (book, DEMO.parents[1] / "scan" / "dividends.toml"):
            assert (there := cluster.client.run(job)).complete
            assert files(there, tmp_path / "there") == files(local.run(job), tmp_path / "here")


def test_the_scheduler_is_killed_and_a_waiting_client_outlasts_it(cluster, held, finishes_right):
    cluster.scheduler.kill()
    cluster.scheduler.launch()
    (cluster.cues / "hold").unlink()
    assert cluster.client.wait(held).complete
    finishes_right()


def test_the_broker_or_dask_scheduler_is_killed_and_comes_back_empty(cluster, held, finishes_right):
    cluster.carrier.kill()
    accepted_meanwhile = cluster.client.submit(scan(), reuse=False)
    cluster.carrier.start()
    finishes_right()
    assert cluster.client.wait(accepted_meanwhile).complete
    assert all(worker.alive for worker in cluster.workers)


@pytest.mark.parametrize("running", ["celery"], indirect=True)
def test_the_broker_refuses_writes_for_a_while_as_in_a_failover(cluster):
    with redis.Redis("127.0.0.1", cluster.port) as broker:
        broker.config_set("min-replicas-to-write", 1)
        try:
            wait_for(lambda: all("NOREPLICAS" in worker.log.read_text() for worker in cluster.workers))
            job_id = cluster.client.submit(scan(), reuse=False)
        finally:
            broker.config_set("min-replicas-to-write", 0)
    wait_for(lambda: cluster.client.status(job_id).state == "done")
    assert all(worker.alive for worker in cluster.workers)


def test_postgres_crashes_as_tasks_commit(cluster, database, held, finishes_right):
    database.kill()
    try:
        (cluster.cues / "hold").unlink()
        with pytest.raises(closebell.ServiceError, match="cannot use its ledger"):
            cluster.client.status(held)
    finally:
        database.start()
    finishes_right()


def test_a_frozen_worker_wakes_after_its_lease(cluster, held, finishes_right):
    frozen = cluster.workers[0]
    frozen.signal(signal.SIGSTOP)
    try:
        finishes_right()
        before = cluster.query("SELECT id, worker, finished_at FROM tasks WHERE job_id = :job ORDER BY id", job=held)
    finally:
        frozen.signal(signal.SIGCONT)
    wait_for(lambda: any("discarded" in event["message"] and event["job"] == held for event in events(frozen)))
    assert (
        cluster.query("SELECT id, worker, finished_at FROM tasks WHERE job_id = :job ORDER BY id", job=held) == before
    )
    finishes_right()


def test_every_message_comes_three_times(cluster, held, finishes_right):
    task_ids = [str(task_id) for (task_id,) in cluster.query("SELECT id FROM tasks WHERE job_id = :job", job=held)]
    subprocess.run([sys.executable, "-c", SEND, *task_ids, *task_ids, "999999"], env=cluster.environment, check=True)
    finishes_right()
    assert set(attempts(cluster, held)) == {1}
    valuations = cluster.query("SELECT id FROM tasks WHERE job_id = :job AND stage = 'valuation'", job=held)
    assert len(list(cluster.cues.glob("started-*"))) == len(valuations)


def test_two_schedulers_share_a_job_and_one_finishes_it(cluster, held, finishes_right):
    second, url = cluster.new_scheduler()
    second.start()
    with closebell.Client(url, cluster.token) as client, contextlib.ExitStack() as stack:
        stack.callback(second.kill)
        (cluster.cues / "hold").unlink()
        assert client.run(DEMO, reuse=False).complete
        cluster.scheduler.kill()
        finishes_right(client)
    assert set(attempts(cluster, held)) == {1}


def test_sigterm_lets_a_worker_finish_its_task(cluster, held, finishes_right):
    leaving = cluster.workers[0].process
    os.kill(leaving.pid, signal.SIGTERM)
    time.sleep(4)  # longer than the lease
    assert leaving.poll() is None
    finishes_right()
    assert leaving.wait(30) == 0
    assert set(attempts(cluster, held)) == {1}


def test_a_running_job_is_cancelled_and_then_retried(cluster, held, finishes_right):
    cluster.client.cancel(held)
    done = cluster.client.status(held).tasks_done
    (cluster.cues / "hold").unlink()
    assert cluster.client.run(scan(), reuse=False).complete
    assert (cluster.client.status(held).state, cluster.client.status(held).tasks_done) == ("cancelled", done)
    cluster.client.retry(held)
    finishes_right()


def test_a_task_that_always_crashes_its_process_fails_alone(cluster, local_demo, tmp_path):
    doomed = cluster.client.submit(scan(CRASH))
    assert files(cluster.client.run(DEMO, reuse=False), tmp_path / "cluster") == files(local_demo, tmp_path / "local")
    with pytest.raises(closebell.JobError, match=r"task 1 of points failed 3 times: its worker .* crashed"):
        cluster.client.wait(doomed)
    assert attempts(cluster, doomed) == [3]
    assert cluster.client.run(scan(), reuse=False).complete


def test_an_end_of_day_job_overtakes_a_running_scan(cluster):
    large = cluster.client.submit(scan(SLOW, points=400_000))
    wait_for(lambda: cluster.client.status(large).tasks_done > 2)
    assert cluster.client.run(DEMO, reuse=False).complete
    overtaken = cluster.client.status(large)
    cluster.client.cancel(large)
    assert overtaken.tasks_done < overtaken.tasks_total / 3
