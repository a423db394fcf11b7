"""Where Celery's own defaults would not do."""

import contextlib
import os
import subprocess
import sys

import pytest
import redis
import trustme

from deploy.local.servers import free_port, valkey
from tests.test_cli import cli

pytestmark = pytest.mark.slow

SEND = "from scheduler.backends.celery import CeleryBackend; CeleryBackend().send([1])"


@contextlib.contextmanager
def running(server):
    try:
        server.start()
        yield
    finally:
        server.kill()


def send(url, **settings):
    """In a process of its own, since Celery is configured when it is imported."""
    environment = os.environ | {"CLOSEBELL_BROKER_URL": url, **settings}
    return subprocess.run([sys.executable, "-c", SEND], env=environment, capture_output=True, text=True).stderr


def test_a_brokers_certificate_is_checked(tmp_path):
    authority, trusted, both = trustme.CA(), tmp_path / "authority.pem", tmp_path / "key-and-certificate.pem"
    authority.cert_pem.write_to_path(trusted)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    server = valkey(port := free_port(), tmp_path)
    server.arguments += ["--port", "0", "--tls-port", str(port), "--tls-auth-clients", "no"]
    server.arguments += ["--tls-cert-file", str(both), "--tls-key-file", str(both)]
    with running(server):
        assert "CERTIFICATE_VERIFY_FAILED" in send(f"rediss://127.0.0.1:{port}/0")
        assert send(f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={trusted}") == ""


def test_another_applications_broker_is_not_used(tmp_path):
    with running(valkey(port := free_port(), tmp_path)), redis.Redis("127.0.0.1", port) as ours:
        assert send(f"redis://127.0.0.1:{port}/0", CELERY_BROKER_URL=f"redis://127.0.0.1:{port}/1") == ""
        assert ours.llen("closebell") == 1


@pytest.mark.parametrize("database", ["closebell", "0/1", "-1"])
def test_a_brokers_database_is_a_number(monkeypatch, database):
    monkeypatch.setenv("CLOSEBELL_BACKEND", "celery")
    monkeypatch.setenv("CLOSEBELL_BROKER_URL", f"redis://127.0.0.1:{free_port()}/{database}")
    assert "must end in the number of a database" in cli("worker", status=2).stderr
