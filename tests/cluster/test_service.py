"""The HTTP API of a real service, which does the work itself."""

import contextlib
import copy
import json
import re
import signal
import socket
import ssl

import httpx
import polars as pl
import psutil
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

import closebell
from deploy.local.servers import Part, command, free_port, listening, wait_for
from tests.cluster.conftest import DEMO, TestCluster, events, files, scan
from tests.cluster.faults.sitecustomize import SLOW
from tests.manual import block
from tests.test_cli import cli

pytestmark = pytest.mark.slow

LIMITS = {"UPLOAD_MB": "1", "ROWS": "1000", "POINTS": "500000", "JOBS": "3"}
SHARES = {
    "id": ["a", "b"],
    "underlying": ["A", "A"],
    "instrument": ["stock"] * 2,
    "quantity": [1, 2],
    "multiplier": [1, 1],
}
RISK = {
    "request": {"kind": "risk", "as_of": "2024-03-15", "var": {"window": 2}},
    "tables": {
        "positions": SHARES,
        "market": {"underlying": ["A"], "spot": [10]},
        "returns": {"underlying": ["A"], "factors": [[0.5, 2]]},
        "dates": {"date": ["2024-03-14", "2024-03-15"]},
    },
}


@pytest.fixture(scope="module")
def service(postgres, tmp_path_factory):
    limits = {f"CLOSEBELL_MAX_{name}": value for name, value in LIMITS.items()}
    with TestCluster("local", postgres.new_database(), tmp_path_factory.mktemp("service"), **limits) as cluster:
        roles = {"reader": "reader", "submitter": "submitter", "other": "submitter"}
        cluster.tokens = {
            name: cluster.closebell("token", "create", name, "--role", role).strip() for name, role in roles.items()
        }
        cluster.tokens["admin"] = cluster.token
        yield cluster


@pytest.fixture
def ask(service):
    with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as http:

        def request(method, path, who="submitter", headers=(), **options):
            secret = service.tokens.get(who, who)
            headers = dict(headers) | ({"Authorization": f"Bearer {secret}"} if secret else {})
            return http.request(method, path, headers=headers, **options)

        yield request
    for job in service.client.jobs(100):
        if job.state in ("queued", "running"):
            with contextlib.suppress(closebell.JobError):  # it has just finished
                service.client.cancel(job.id)


def changed(body, path, value):
    body = place = copy.deepcopy(body)
    *steps, last = path.split(".")
    for step in steps:
        place = place[step]
    place[last] = value
    return body


def long_job(seed=SLOW):
    return {"request": scan(seed, 400_000), "reuse": False}


def test_it_listens_on_loopback_only(service):
    sockets = psutil.Process(service.scheduler.process.pid).net_connections()
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("who", ["", "wrong", "closebell_" + "x" * 43])
def test_no_route_but_the_health_checks_is_open(ask, who):
    documented = [
        (method, path) for path, methods in ask("GET", "/openapi.json").json()["paths"].items() for method in methods
    ]
    others = [
        ("get", path) for path in ("/docs", "/openapi.json", "/static-offline-docs/swagger-ui.css", "/", "/healthz/x")
    ]
    answers = {
        (method, path): ask(method, re.sub(r"\{\w+\}", "0", path), who).status_code
        for method, path in documented + others
    }
    assert len(documented) >= 11
    assert {route: status for route, status in answers.items() if status != 401} == {
        ("get", "/healthz"): 200,
        ("get", "/readyz"): 200,
    }


def test_a_password_serves_a_browser_for_reading_only(service, ask):
    assert ask("GET", "/api/jobs", "", auth=("", service.token)).status_code == 200
    assert ask("POST", "/api/jobs", "", auth=("", service.token), json=RISK).status_code == 401


def test_the_docs_open_in_a_browser_with_nothing_fetched_from_elsewhere(service, browser):
    page, fetched = browser.new_page(http_credentials={"username": "me", "password": service.tokens["reader"]}), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(f"{service.url}/docs")
    page.click(".opblock-post:has-text('Submit Job') .opblock-summary")
    page.wait_for_selector(".opblock-post .opblock-body:has-text('positions')")
    assert page.locator(".errors-wrapper").count() == 0
    assert all(url.startswith((service.url, "data:")) for url in fetched)
    page.close()


def test_roles(ask):
    assert ask("POST", "/api/jobs", "reader", json=RISK).status_code == 403
    job = f"/api/jobs/{ask('POST', '/api/jobs', json=long_job()).json()['id']}"
    assert ask("GET", job, "reader").json()["owner"] == "submitter"
    assert [ask("POST", f"{job}/cancel", who).status_code for who in ("reader", "other", "submitter")] == [
        403,
        403,
        200,
    ]
    assert [ask("POST", f"{job}/retry", who).status_code for who in ("other", "admin", "admin")] == [403, 200, 409]
    assert [ask("DELETE", job, who).status_code for who in ("submitter", "admin")] == [403, 409]
    assert ask("POST", f"{job}/cancel", "admin").json()["state"] == "cancelled"
    assert [ask(method, job, "admin").status_code for method in ("DELETE", "GET")] == [204, 404]


def test_a_token_is_stored_hashed_and_can_be_revoked(service, ask):
    secret = service.closebell("token", "create", "brief").removesuffix("\n")
    assert ask("GET", "/api/jobs", secret).status_code == 200
    assert secret[-20:] not in str(service.query("SELECT * FROM tokens")) + service.closebell("token", "list")
    service.closebell("token", "revoke", "brief")
    assert ask("GET", "/api/jobs", secret).status_code == 401
    assert ask("GET", "/api/jobs", service.closebell("token", "create", "brief").strip()).status_code == 200


def test_a_job_in_plain_json_gives_rows_and_arrow(service, ask):
    accepted = ask("POST", "/api/jobs", json=RISK)
    assert (accepted.status_code, accepted.json()["priority"]) == (202, 5)
    results = f"/api/jobs/{service.client.wait(accepted.json()['id']).job.id}/results"
    assert ask("GET", f"{results}/var").json()["rows"][0]["var"] == 15
    assert pl.read_ipc(ask("GET", f"{results}/positions/0").content)["value"].to_list() == [10, 20]
    assert [ask("GET", f"{results}/{name}").status_code for name in ("positions/1", "valued")] == [404, 404]


def test_the_manuals_example_is_a_job(service, ask):
    accepted = ask("POST", "/api/jobs", json=json.loads(block("api.md", "json")))
    assert service.client.wait(accepted.json()["id"])["positions"]["method"].to_list() == ["spot", "boundary_integral"]


def test_a_jobs_name_cannot_lead_anothers_results_out_of_their_folder(service, ask, tmp_path, monkeypatch):
    job_id = ask("POST", "/api/jobs", json=RISK | {"name": "../{as_of:..}"}).json()["id"]
    monkeypatch.chdir(tmp_path)
    for name, value in service.client_settings.items():
        monkeypatch.setenv(name, value)
    cli("wait", job_id)
    assert [report.parent.parent for report in tmp_path.rglob("report.html")] == [tmp_path / "results"]


def test_rows_are_paged_across_parts(service, ask):
    results = service.client.run(scan(points=3000))
    assert len(results.job.results["points"]) > 2
    prices, offset = [], 0
    while offset is not None:
        page = ask("GET", f"/api/jobs/{results.job.id}/results/points", params={"offset": offset, "limit": 700}).json()
        prices, offset = prices + [row["price"] for row in page["rows"]], page["next_offset"]
    assert prices == results["points"]["price"].to_list()


def test_jobs_are_listed_in_pages(service, ask):
    ids = [service.client.run(scan(seed)).job.id for seed in range(3)][::-1]
    page = ask("GET", "/api/jobs", params={"limit": 2, "state": "done"}).json()
    assert ([job["id"] for job in page["jobs"]], page["next_offset"]) == (ids[:2], 2)
    assert [job.id for job in service.client.jobs(2, offset=1)] == ids[1:]
    assert ask("GET", "/api/jobs", params={"limit": 10**6}).status_code == 422


def test_an_idempotency_key_is_each_tokens_own(service, ask):
    def submit(body=RISK, who="submitter"):
        return ask("POST", "/api/jobs", who, {"Idempotency-Key": "close-of-monday"}, json=body)

    first = service.client.wait(submit().json()["id"]).job.id
    assert submit().json()["id"] == first != submit(who="other").json()["id"]
    assert submit(changed(RISK, "tables.market.spot", [11])).status_code == 409


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("request.kind", "shell", "request.kind must be risk or scan"),
        ("request.positions", "positions.csv", "unknown key 'positions'"),
        ("priority", 10, "priority: Input should be less than or equal to 9"),
        ("name", "a\0b", "name: String should match"),
        ("tables.positions.id", ["a", "a"], "tables.positions.id.1: an earlier row has the same id"),
        ("tables.positions.id", ["a"], "the columns of positions are not equally long"),
        ("tables.positions.quantity", [1, "2"], "tables.positions.quantity.1: Input should be a valid number"),
        ("tables.positions.quantity", [1, 10**400], "tables.positions.quantity.1"),
        ("tables.positions.instrument", ["stock", "american"], "tables.positions.right.1: an option needs its right"),
        ("tables.positions", {name: [] for name in SHARES}, "there are no positions"),
        ("tables.market.spot", [-1], "tables.market.spot.0"),
        ("tables.market.coupons", ["1:2"], "tables.market.coupons: Extra inputs"),
        ("tables.returns.factors", [[0.5]], "as long as the window"),
        ("tables.returns.factors", [[0, 1]], "tables.returns.factors.0.0"),
        ("tables.returns", None, "var, returns and dates go together"),
        ("tables.dates.date", ["2024-03-15", "2024-03-18"], "after as_of"),
        ("tables.curve", {"t": [2, 1], "rate": [0, 0]}, "times must increase"),
    ],
)
def test_a_malformed_job_is_refused_with_its_place(service, ask, path, value, cause):
    before = service.query("SELECT count(*) FROM jobs")
    answer = ask("POST", "/api/jobs", json=changed(RISK, path, value))
    assert (answer.status_code, service.query("SELECT count(*) FROM jobs")) == (422, before)
    assert cause in answer.json()["detail"]


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ({"strike": [1]}, "both listed"),
        ({"^(.$": ["a"]}, "cannot be a column's name"),
        ({"price": ["high"]}, "'price' must be numbers"),
        ({"a": ["x"], "b": []}, "equally long"),
    ],
)
def test_a_malformed_list_of_points_is_refused(ask, listed, cause):
    assert cause in ask("POST", "/api/jobs", json={"request": scan(), "tables": {"listed": listed}}).json()["detail"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({}, "not daily: set periods_per_year"),
        ({"close": [0] * 9}, "greater than 0"),
        ({"series": ["A"] + ["B"] * 8, "close": [None, *range(1, 9)]}, "the series 'A' has no closes"),
    ],
)
def test_a_malformed_history_is_refused(ask, columns, cause):
    history = {"date": [f"2020-0{month}-01" for month in range(1, 10)], "close": list(range(1, 10))} | columns
    job = {"request": {"kind": "estimate", "model": "heston"}, "tables": {"history": history}}
    assert cause in ask("POST", "/api/jobs", json=job).json()["detail"]


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"\x80\x04K\x01.", b"[" * 10_000, b'{"request": NaN}', b'{"name": "\\ud800"}']
)
def test_only_json_is_read(ask, body):
    assert ask("POST", "/api/jobs", headers={"Content-Type": "application/json"}, content=body).status_code == 422
    assert ask("POST", "/api/jobs", headers={"Content-Type": "application/x-pickle"}, content=body).status_code == 415


def test_too_much_is_refused_with_the_limit(service, ask, write):
    many = {name: values * 501 for name, values in SHARES.items()} | {"id": list(map(str, range(1002)))}
    wordy = {"request": scan(points=400_000), "tables": {"listed": {"remark": ["x" * 9000]}}}
    as_json = {"Content-Type": "application/json"}
    answers = {
        "limit is 1,000": ask("POST", "/api/jobs", json=changed(RISK, "tables.positions", many)),
        "limit is 500,000": ask("POST", "/api/jobs", json={"request": scan(points=500_001)}),
        "3.7 GB, and the limit is 3": ask("POST", "/api/jobs", json=wordy),
        "limit of 1 MB": ask("POST", "/api/jobs", headers=as_json, content=iter([b" " * 100_000] * 30)),
    }
    for limit, answer in answers.items():
        assert (answer.status_code, limit in answer.json()["detail"]) == (413, True)
    with pytest.raises(closebell.InputError, match="limit of 1 MB"):
        service.client.submit(scan() | {"points": write("cases.csv", "remark", *["x" * 9000] * 200)})


@pytest.mark.parametrize(("who", "status"), [("submitter", b"413"), ("reader", b"403")])
def test_an_upload_is_refused_before_it_is_sent(service, who, status):
    lines = ["POST /api/jobs HTTP/1.1", "Host: here", "Content-Type: application/json", "Content-Length: 9000000000"]
    with socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), timeout=30) as connection:
        connection.sendall("\r\n".join([*lines, f"Authorization: Bearer {service.tokens[who]}", "", ""]).encode())
        assert connection.recv(100).split()[1] == status


def test_a_full_queue_refuses_new_jobs_but_still_answers_a_repeat(ask):
    def submit(key):
        return ask("POST", "/api/jobs", headers={"Idempotency-Key": key}, json=long_job())

    assert [submit(key).status_code for key in "abcda"] == [202, 202, 202, 429, 202]


def test_metrics_and_logs_follow_a_job(service, ask):
    job = service.client.run(scan(seed=77)).job
    families = text_string_to_metric_families(ask("GET", "/metrics", "reader").text)
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["closebell_jobs", "done"] == service.query("SELECT count(*) FROM jobs WHERE state = 'done'")[0][0]
    assert values["closebell_tasks", "ready"] == 0
    assert values["closebell_tasks_sent_total",] >= 1
    assert values["closebell_request_seconds_count", "submit_job", "202"] >= 1
    (task,) = wait_for(
        lambda: [event for event in events(service.scheduler) if event.get("job") == job.id and "task" in event]
    )
    assert (task["message"], task["kind"], task["attempt"]) == ("task done", "scan", 1)


def test_the_commands_use_the_service(service, local_demo, tmp_path, monkeypatch):
    for name, value in service.client_settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{free_port()}")  # a service on this machine is not behind it
    (job_id,) = cli("submit", DEMO, "--priority", 9, "--idempotency-key", "demo").stdout.splitlines()
    cli("wait", job_id, "--out", tmp_path / "out")
    assert {file.name: file.read_bytes() for file in tmp_path.glob("out/*.csv")} == files(
        local_demo, tmp_path / "local"
    )
    assert json.loads(cli("status", job_id, "--json").stdout).items() >= {"state": "done", "priority": 9}.items()
    assert job_id in cli("jobs").stdout
    assert "cannot be cancelled" in cli("cancel", job_id, status=1).stderr
    assert "there is no job 'abc'" in cli("status", "abc", status=2).stderr
    assert not (tmp_path / "ledger").exists()

    monkeypatch.setenv("CLOSEBELL_TOKEN", "guessed")
    refused = cli("status", job_id, "--json", status=2)
    assert (refused.stdout, "unknown or revoked" in refused.stderr, "guessed" in refused.stderr) == ("", True, False)
    monkeypatch.setenv("CLOSEBELL_URL", f"http://127.0.0.1:{free_port()}")
    assert "cannot be used" in cli("jobs", status=1).stderr


@pytest.mark.parametrize("url", ["127.0.0.1:8000", "ftp://127.0.0.1", "http://me:hunter2@127.0.0.1", "http://[::1"])
def test_a_url_that_will_not_do_is_not_repeated(url):
    with pytest.raises(closebell.InputError, match="must be like") as refusal:
        closebell.Client(url, "token")
    assert "hunter2" not in str(refusal.value)


def test_https_on_the_embedded_ledger_and_a_clean_stop(tmp_path, monkeypatch):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    token, url = cli("token", "create", "me").stdout.strip(), f"https://127.0.0.1:{port}"
    arguments = [command("closebell"), "serve", "--port", port, "--tls-cert", tmp_path / "server.pem"]
    server = Part(arguments, tmp_path / "serve.log", lambda: listening(port))
    try:
        server.start()
        with closebell.Client(url, token) as client, pytest.raises(closebell.ServiceError, match="CERTIFICATE_VERIFY"):
            client.jobs()
        monkeypatch.setenv(ssl.get_default_verify_paths().openssl_cafile_env, str(tmp_path / "authority.pem"))
        with closebell.Client(url, token) as client:
            assert client.run(scan()).complete
        assert "cannot listen on 127.0.0.1" in cli("serve", "--port", port, status=2).stderr
        server.signal(signal.SIGTERM)
        assert server.process.wait(30) in (0, -signal.SIGTERM)
    finally:
        server.kill()
    assert {event["level"] for event in events(server)} == {"info"}
