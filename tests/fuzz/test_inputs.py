"""Damaged files, jobs and uploads are refused with a cause, or else give sound results. FUZZ_SCALE makes it longer."""

import contextlib
import os
import socket
import threading

import httpx
import pytest
import uvicorn

import closebell
from closebell.jobs import prepare
from scheduler.api import create_app
from storage.ledger import Ledger
from tests.fuzz.trials import READERS, SCALE, assert_sound, damaged_job, damaged_upload, read_damaged, upload

pytestmark = pytest.mark.slow

# One of each kind, quick enough to be run as well.
QUICK = ["seeds/desk", "seeds/points", "seeds/filter", "rates/curve"]
BOND = {"model": "vasicek", "instrument": "zero_bond", "t": 1, "r0": 0.03, "kappa": 0.2, "theta": 0.05, "sigma": 0.01}


@contextlib.contextmanager
def trial(name, seed):
    try:
        yield
    except BaseException as error:
        error.add_note(f"in trial {seed} of {name}")
        raise


@pytest.mark.parametrize("kind", READERS)
def test_a_reader_names_the_file_that_it_refuses_and_gives_only_finite_numbers(kind, seeds, tmp_path):
    reader, *files = READERS[kind]
    outcomes = set()
    for seed in range(10 * SCALE):
        with trial(kind, seed):
            outcomes.add(read_damaged(reader, (seeds / files[seed % len(files)]).read_text(), tmp_path / "in", seed))
    assert outcomes == {True, False}


def test_a_job_is_prepared_or_refused(seeds):
    jobs, outcomes = sorted(seeds.glob("*/*.toml")), set()
    for seed in range(len(jobs) * SCALE):
        with trial(job := jobs[seed % len(jobs)], seed):
            outcomes.add(bool(damaged_job(job, seed)))
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", QUICK)
def test_a_job_that_is_accepted_runs_to_its_report(name, seeds, tmp_path):
    accepted = (seed for seed in range(100 * SCALE) if damaged_job(seeds / f"{name}.toml", seed))
    for _ in range(SCALE):
        with trial(name, next(accepted)):
            assert_sound(closebell.run((seeds / name).with_name("damaged.job")), tmp_path / "out")


@pytest.fixture
def api():
    """With no dispatcher, so its jobs wait until a client runs them."""
    with contextlib.closing(Ledger(os.environ["CLOSEBELL_DATABASE_URL"])) as ledger:
        headers = {"Authorization": f"Bearer {ledger.tokens.create('fuzz', 'admin')}"}
        headers["Content-Type"] = "application/json"
        server = uvicorn.Server(uvicorn.Config(create_app(ledger), lifespan="off", ws="none", log_config=None))
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        (serving := threading.Thread(target=server.run, args=([listener],), daemon=True)).start()
        with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
            yield client
        server.should_exit = True
        serving.join()


def assert_documented(answer, operation):
    status = answer.status_code
    assert {str(status), f"{status // 100}XX"} & operation["responses"].keys(), answer.text
    assert status < 400 or isinstance(answer.json()["detail"], str)


def test_an_upload_is_refused_with_a_cause_or_runs_to_its_report(api, seeds, tmp_path):
    operation, accepted = api.get("/openapi.json").json()["paths"]["/api/jobs"]["post"], []
    for name in QUICK:
        body = upload(prepare(seeds / f"{name}.toml"))
        for seed in range(10 * SCALE):
            with trial(name, seed):
                assert_documented(answer := api.post("/api/jobs", content=damaged_upload(body, seed)), operation)
            accepted += [(name, seed, answer.json()["id"])] if answer.is_success else []
    assert accepted
    with closebell.Client() as client:
        for name, seed, job_id in accepted[::4]:
            with trial(name, seed):
                assert_sound(client.wait(job_id), tmp_path / name)


def test_every_route_of_the_spec_answers_odd_parameters_as_it_says(api):
    job_id = closebell.run({"kind": "scan", "fixed": BOND}).job.id
    good = {"job_id": job_id, "table": "points", "part": 0}
    for path, operations in api.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", []):
                for odd in ("-1", "9" * 30, "%00", "%ed%a0%80"):
                    query = f"?{parameter['name']}={odd}" * (parameter["in"] == "query")
                    url = path.format(**good | {parameter["name"]: odd}) + query
                    assert_documented(api.request(method, url), operation)
