import json
import re

import pytest

from tests.deploy.files import BACKENDS, IMAGE, ROOT, compose, compose_config, quiet_output

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The profile `dask` only adds a service, so this has them all."""
    return compose(tmp_path_factory.mktemp("compose"), "dask")


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_setting_chooses_the_backend_and_its_profile(backend, tmp_path):
    services = compose(tmp_path, backend)["services"]
    extra = {"dask-scheduler"} if backend == "dask" else set()
    assert set(services) == {"postgres", "redis", "migrate", "scheduler", "worker"} | extra
    assert {services[name]["environment"]["CLOSEBELL_BACKEND"] for name in ("scheduler", "worker")} == {backend}


@pytest.mark.parametrize(
    ("given", "missing"), [("POSTGRES_PASSWORD", "REDIS_PASSWORD"), ("REDIS_PASSWORD", "POSTGRES_PASSWORD")]
)
def test_no_password_has_a_default(given, missing, tmp_path):
    refused = compose_config(tmp_path, **{given: "given"})
    assert refused.returncode != 0
    assert f"{missing} is missing a value: set it in .env" in refused.stderr


def test_only_the_scheduler_is_published_and_only_on_loopback(project):
    services = project["services"].items()
    published = [(name, port["host_ip"], port["target"]) for name, each in services for port in each.get("ports", [])]
    assert published == [("scheduler", "127.0.0.1", 8000)]
    assert project["networks"]["private"]["internal"]
    assert all("private" in each["networks"] for _, each in services)
    assert [name for name, each in services if len(each["networks"]) > 1] == ["scheduler"]


def test_the_ledger_is_kept_and_migrated_before_its_users_start(project):
    services = project["services"]
    assert [(each["type"], each["target"]) for each in services["postgres"]["volumes"]] == [
        ("volume", "/var/lib/postgresql")
    ]
    assert services["migrate"]["depends_on"]["postgres"]["condition"] == "service_healthy"
    for name in ("scheduler", "worker"):
        assert services[name]["depends_on"]["migrate"]["condition"] == "service_completed_successfully"


def test_every_service_is_pinned_confined_and_restarted(project):
    services = project["services"]
    assert services["migrate"]["build"] == {"context": str(ROOT.resolve()), "dockerfile": "deploy/Dockerfile"}
    for name, service in services.items():
        assert service["image"] == IMAGE or re.fullmatch(rf"{name}:\d+(\.\d+)+", service["image"])
        assert service["image"] == IMAGE or service["user"] == name
        assert (service["read_only"], service["init"], service["cap_drop"]) == (True, True, ["ALL"])
        assert name == "migrate" or (service["restart"] == "unless-stopped" and service["healthcheck"]["test"])


def test_workers_scale_and_have_time_to_drain(tmp_path):
    scaled = compose_config(tmp_path, POSTGRES_PASSWORD="a", REDIS_PASSWORD="b", WORKERS=7)
    worker = json.loads(quiet_output(scaled))["services"]["worker"]
    assert worker["deploy"]["replicas"] == 7
    minutes, seconds = re.fullmatch(r"(\d+)m(\d+)s", worker["stop_grace_period"]).groups()
    assert 60 * int(minutes) + int(seconds) > int(worker["environment"]["CLOSEBELL_TASK_SECONDS"])
