"""Each deployment, from an empty database to the demo's results, by its own commands and settings."""

import os
import shutil
import time
from pathlib import Path

import psycopg
import pytest

import closebell
from deploy.local.servers import wait_for
from tests.deploy.files import BACKENDS, IMAGE, ROOT, Overlay, compose
from tests.deploy.rehearsal import Container, Rehearsal, from_compose, from_overlay

pytestmark = pytest.mark.slow

DEMO = ROOT / "examples" / "demo"


@pytest.fixture
def expected(tmp_path):
    closebell.run(DEMO / "demo.toml", out=tmp_path / "expected")
    found = tables(tmp_path / "expected")
    assert {"positions.csv", "var.csv"} <= set(found)
    return found


def tables(folder):
    return {file.name: file.read_bytes() for file in Path(folder).glob("*.csv")}


def output(finished):
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()


def start_all_but_the_worker(stack):
    servers = [name for name in ("redis", "dask-scheduler", "scheduler") if name in stack.containers]
    assert not any(passed for name in (*servers, "postgres", "worker") for passed in stack.probes(name))
    stack.start_postgres()
    assert stack.probes("postgres") == [True]
    output(stack.run("migrate"))
    for name in servers:
        stack.launch(name)
    token = output(stack.run("scheduler", ["closebell", "token", "create", "daily"]))
    for name in servers:
        stack.parts[name].await_ready()
    return token


def stop_the_worker(stack):
    """As an orchestrator does, by a signal to the first process alone. Its probes must then see that it is gone."""
    stack.parts["worker"].process.terminate()
    assert stack.parts["worker"].process.wait(60) == 0
    os.utime(stack.environment("worker")["CLOSEBELL_ALIVE_FILE"], (time.time() - 120,) * 2)
    assert set(stack.probes("worker")) == {False}


@pytest.mark.parametrize("backend", BACKENDS)
def test_compose(backend, expected, tmp_path):
    project = compose(tmp_path, backend)
    (port,) = project["services"]["scheduler"]["ports"]
    run = ["closebell", "run", "/tmp/demo/demo.toml", "--out", "/tmp/results"]
    client = Container(IMAGE, run, {"CLOSEBELL_URL": f"http://{port['host_ip']}:{port['target']}"}, ["/tmp"], [])
    with Rehearsal(from_compose(project) | {"client": client}, tmp_path) as stack:
        client.environment["CLOSEBELL_TOKEN"] = start_all_but_the_worker(stack)
        stack.launch("worker")
        stack.parts["worker"].await_ready()
        shutil.copytree(DEMO, stack.local("client", "/tmp/demo"))
        output(stack.run("client"))
        assert tables(stack.local("client", "/tmp/results")) == expected
        stop_the_worker(stack)


@pytest.mark.parametrize("backend", BACKENDS)
def test_kubernetes(backend, expected, tmp_path):
    overlay = Overlay(backend)
    scaler = overlay.specs("ScaledObject")["worker"]["triggers"][0]["metadata"]
    rules = overlay.specs("CronJob")["daily"]["jobTemplate"]["spec"]["podFailurePolicy"]["rules"]
    (final_statuses,) = (rule["onExitCodes"]["values"] for rule in rules if rule["action"] == "FailJob")
    with Rehearsal(from_overlay(overlay), tmp_path) as stack:
        daily = stack.containers["daily"]
        inputs, results = (Path(stack.local("daily", mount)) for mount in ("/inputs", "/results"))

        def backlog():
            with psycopg.connect(stack.environment("worker")[scaler["connectionFromEnv"]]) as connection:
                ((count,),) = connection.execute(scaler["query"])
            return count

        def today():
            return output(stack.run("daily", ["date", "+%F"]))

        daily.environment["CLOSEBELL_TOKEN"] = start_all_but_the_worker(stack)
        assert backlog() == 0
        assert stack.run("daily").returncode in final_statuses  # its inputs have not arrived

        # The CronJob's command as it stands. With no worker yet, KEDA sees its tasks wait.
        (inputs / "daily.toml").write_text('kind = "risk"\npositions = "positions.csv"\nmarket = "market.csv"\n')
        (inputs / "positions.csv").write_text("id,underlying,instrument,quantity\n1,ABC,stock,10\n")
        (inputs / "market.csv").write_text("underlying,spot,r,q,model,sigma\nABC,100,0.03,0,black_scholes,0.2\n")
        days = {today()}
        stack.launch("daily")
        wait_for(lambda: backlog() or not stack.parts["daily"].alive)
        assert backlog() > 0, stack.parts["daily"].log.read_text()
        days.add(today())
        stack.launch("worker")
        stack.parts["worker"].await_ready()
        assert stack.parts["daily"].process.wait(120) == 0
        (report,) = results.glob("*/report.html")
        assert report.parent.name in days

        # And on the demo's own day.
        shutil.copytree(DEMO, inputs, dirs_exist_ok=True)
        shutil.copy(DEMO / "demo.toml", inputs / "daily.toml")
        output(stack.run("daily", ["2012-03-27" if word == "today" else word for word in daily.arguments]))
        assert tables(results / "2012-03-27") == expected
        assert backlog() == 0
        assert output(stack.run("prune")) == "Jobs removed: 0"
        stop_the_worker(stack)
