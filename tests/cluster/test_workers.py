"""Other ways to run workers, each on a small cluster of its own."""

import pickle
from pathlib import Path

import kombu
import pytest
import trustme

import closebell
from deploy.local.servers import command, wait_for
from tests.cluster.conftest import DEMO, TestCluster, events, files, scan
from tests.cluster.faults.sitecustomize import HANG
from tests.test_cli import cli

pytestmark = pytest.mark.slow

PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.mark.parametrize("backend", ["celery", "dask"])
def test_a_stock_worker_serves_and_a_hung_task_is_ended(backend, postgres, local_demo, tmp_path):
    with TestCluster(backend, postgres.new_database(), tmp_path, 0, CLOSEBELL_TASK_SECONDS="5") as cluster:
        address = cluster.environment["CLOSEBELL_DASK_ADDRESS"]
        stock = {
            "celery": ["-A", "closebell", "worker", "--concurrency", 1],
            "dask": ["worker", address, "--nthreads", 1, "--preload", "closebell.dask", *PRIVATE],
        }
        waiting = cluster.client.submit(DEMO)
        cluster.new_worker([command(backend), *stock[backend]]).launch()
        results = cluster.client.wait(waiting)
        assert files(results, tmp_path / "cluster") == files(local_demo, tmp_path / "local")
        assert results.job.inputs == local_demo.job.inputs

        with pytest.raises(closebell.JobError, match="ran past the time limit of 5 s"):
            cluster.client.run(scan(HANG))
        assert cluster.client.run(scan()).complete  # so the only worker is free again


def test_dask_over_tls_and_a_job_run_with_no_service(postgres, tmp_path, monkeypatch):
    authority, both = trustme.CA(), tmp_path / "key-and-certificate.pem"
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    tls = {f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT": str(both) for role in ("CLIENT", "SCHEDULER", "WORKER")}
    tls |= {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(tmp_path / "authority.pem")}
    tls |= {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "true", "CLOSEBELL_DASK_ADDRESS": "tls://"}
    with TestCluster("dask", postgres.new_database(), tmp_path, 1, **tls) as cluster:
        assert cluster.client.run(scan()).complete
        cluster.scheduler.kill()
        for name, value in cluster.environment.items():
            monkeypatch.setenv(name, value)
        assert "18 ok" in cli("run", DEMO, "--out", tmp_path / "out").stdout
        assert any(event.get("kind") == "valuation" for event in events(cluster.workers[0]))
        cluster.carrier.kill()
        assert "cannot be reached" in cli("run", DEMO, "--no-reuse", "--out", tmp_path / "out", status=1).stderr


class Touch:
    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return Path.touch, (self.file,)


def test_a_pickle_on_the_broker_is_never_loaded_and_no_password_is_logged(postgres, tmp_path):
    url = postgres.new_database().replace("postgres@", "postgres:hunter2@")
    cluster = TestCluster("celery", url, tmp_path, 1)
    broker = cluster.environment["CLOSEBELL_BROKER_URL"] = f"redis://:hunter2@127.0.0.1:{cluster.port}/0"
    cluster.carrier.arguments += ["--requirepass", "hunter2"]
    with cluster:
        with kombu.Connection(broker) as connection:
            form = {"content_type": "application/x-python-serialize", "content_encoding": "binary"}
            headers = {"task": "closebell.run", "id": "1"}
            body = pickle.dumps(((Touch(tmp_path / "loaded"),), {}, {}))
            connection.Producer().publish(body, routing_key="closebell", headers=headers, **form)
        assert cluster.client.run(scan()).complete
        assert not (tmp_path / "loaded").exists()
        cluster.carrier.kill()
        for part in (cluster.scheduler, cluster.workers[0]):
            wait_for(lambda part=part: "Connection refused" in part.log.read_text())
            assert "hunter2" not in part.log.read_text()
            assert cluster.token not in part.log.read_text()


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        ("local", "set CLOSEBELL_BACKEND to celery or dask"),
        ("celery", "CLOSEBELL_BROKER_URL must be set"),
        ("ray", "must be one of"),
    ],
)
def test_a_worker_needs_a_backend_and_its_address(monkeypatch, backend, message):
    monkeypatch.setenv("CLOSEBELL_BACKEND", backend)
    assert message in cli("worker", status=2).stderr


def test_a_broker_password_that_breaks_its_url_is_not_repeated(monkeypatch):
    monkeypatch.setenv("CLOSEBELL_BACKEND", "celery")
    monkeypatch.setenv("CLOSEBELL_BROKER_URL", "redis://:hunter/2@127.0.0.1/0")
    assert "hunter" not in cli("worker", status=2).stderr
