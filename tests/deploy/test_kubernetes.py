import re
import shutil
from urllib.parse import urlsplit

import pytest

from tests.deploy.files import BACKENDS, IMAGE, ROOT, Overlay, compose, quiet_output, tool

pytestmark = pytest.mark.slow

CARRIERS = {"celery": ("redis", 6379), "dask": ("dask-scheduler", 8786)}


@pytest.fixture(scope="module", params=BACKENDS)
def overlay(request):
    return Overlay(request.param)


@pytest.mark.parametrize("version", ["1.31", "1.37"])
def test_the_objects_fit_their_schemas(overlay, version, tmp_path):
    (tmp_path / "all.yaml").write_text(overlay.text)
    lines = quiet_output(tool("kubernetes-validate", "--strict", "-k", version, tmp_path / "all.yaml")).splitlines()
    assert len(lines) == len(overlay.objects)
    (warning,) = [line for line in lines if not line.startswith("INFO")]
    assert "Couldn't find schema for kind ScaledObject with api version keda.sh/v1alpha1" in warning


def test_all_is_in_one_namespace(overlay):
    assert list(overlay.named("Namespace")) == ["closebell"]
    assert {each["metadata"].get("namespace") for each in overlay.objects if each["kind"] != "Namespace"} == {
        "closebell"
    }


def test_each_selector_picks_the_pods_of_its_name(overlay):
    carrier, _ = CARRIERS[overlay.backend]
    assert set(overlay.pods) == {"postgres", "migrate", "scheduler", "worker", "daily", "prune", carrier}
    assert set(overlay.specs("PodDisruptionBudget")) == {"scheduler", "worker"}
    for kind in ("Deployment", "StatefulSet", "PodDisruptionBudget"):
        for name, spec in overlay.specs(kind).items():
            assert overlay.selected(spec["selector"]) == {name}
    for name, spec in overlay.specs("Service").items():
        assert overlay.selected({"matchLabels": spec["selector"]}) == {name}


def test_services_are_internal_and_lead_to_their_pods_ports(overlay):
    found = set()
    for name, spec in overlay.specs("Service").items():
        (port,) = spec["ports"]
        assert "type" not in spec
        assert overlay.port(name, port["targetPort"]) == port["port"]
        found.add((name, port["port"]))
    assert found == {("postgres", 5432), ("scheduler", 8000), CARRIERS[overlay.backend]}


def test_secrets_are_the_operators_and_reach_only_those_who_need_them(overlay):
    assert overlay.named("Secret") == {}
    readers = {}
    for name in overlay.pods:
        overlay.environment(name)  # fails on a secret or key that the manual does not create
        for variable in overlay.container(name).get("env", []):
            if reference := variable.get("valueFrom", {}).get("secretKeyRef"):
                readers.setdefault((reference["name"], reference["key"]), set()).add(name)
    assert readers == {
        ("database", "url"): {"migrate", "scheduler", "worker", "prune"},
        ("database", "password"): {"postgres"},
        ("daily", "token"): {"daily"},
        **({("broker", "password"): {"redis", "scheduler", "worker"}} if overlay.backend == "celery" else {}),
    }


def callers(overlay):
    """(from, to, port) for all that the policies let in; another namespace goes by the label that it needs."""
    found = set()
    for policy in overlay.specs("NetworkPolicy").values():
        for rule in policy.get("ingress", []):
            sources = set()
            for peer in rule["from"]:
                ((kind, selector),) = peer.items()
                labels = {f"{key}={value}" for key, value in selector.get("matchLabels", {}).items()}
                sources |= overlay.selected(selector) if kind == "podSelector" else labels or {"any namespace"}
            ports = [port["port"] for port in rule.get("ports", [{"port": "any"}])]
            targets = overlay.selected(policy["podSelector"])
            found |= {(source, target, port) for source in sources for target in targets for port in ports}
    return found


def test_the_policies_allow_the_calls_that_the_settings_name_and_no_others(overlay):
    default = overlay.specs("NetworkPolicy")["default"]
    assert (default["podSelector"], default["policyTypes"]) == ({}, ["Ingress", "Egress"])
    assert default["egress"] == [
        {"to": [{"podSelector": {}}]},
        {"ports": [{"port": 53, "protocol": "UDP"}, {"port": 53, "protocol": "TCP"}]},
    ]
    needed = {("closebell-client=true", "scheduler", 8000), ("kubernetes.io/metadata.name=keda", "postgres", 5432)}
    if overlay.backend == "dask":
        needed.add(("dask-scheduler", "worker", "any"))
    for name in overlay.pods:
        addresses = [urlsplit(value) for value in overlay.environment(name).values() if "://" in value]
        needed |= {(name, address.hostname.partition(".")[0], address.port) for address in addresses}
    assert callers(overlay) == needed


def test_every_pod_is_confined_and_sized(overlay):
    for name, pod in overlay.pods.items():
        spec, container = pod["spec"], overlay.container(name)
        assert spec["securityContext"]["runAsNonRoot"]
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert container["image"] == IMAGE or spec["securityContext"]["runAsUser"] > 0
        assert (spec["automountServiceAccountToken"], spec["enableServiceLinks"]) == (False, False)
        assert spec["shareProcessNamespace"]
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        requests, limits = container["resources"]["requests"], container["resources"]["limits"]
        assert re.fullmatch(r"\d+m?", requests["cpu"])  # the schemas take any text for a quantity
        assert mebibytes(requests["memory"]) <= mebibytes(limits["memory"])


def mebibytes(quantity):
    return int(quantity[:-2]) * {"Mi": 1, "Gi": 1024}[quantity[-2:]]


def test_every_mount_has_a_volume(overlay):
    claims = set()
    for name, pod in overlay.pods.items():
        templates = overlay.specs("StatefulSet").get(name, {}).get("volumeClaimTemplates", [])
        volumes = pod["spec"]["volumes"] + [template["metadata"] for template in templates]
        mounts = overlay.container(name)["volumeMounts"]
        assert {mount["name"] for mount in mounts} == {volume["name"] for volume in volumes}
        claims |= {each["persistentVolumeClaim"]["claimName"] for each in volumes if "persistentVolumeClaim" in each}
    assert claims == set(overlay.named("PersistentVolumeClaim"))


def test_the_images_are_those_of_compose(overlay, tmp_path):
    services = compose(tmp_path, overlay.backend)["services"]
    for name in overlay.pods:
        assert overlay.container(name)["image"] == services.get(name, {"image": IMAGE})["image"]


def test_pods_have_time_to_start_and_to_stop(overlay):
    worker, scheduler = overlay.container("worker"), overlay.container("scheduler")
    grace = {name: pod["spec"].get("terminationGracePeriodSeconds") for name, pod in overlay.pods.items()}
    assert grace["worker"] > int(overlay.environment("worker")["CLOSEBELL_TASK_SECONDS"])
    assert grace["scheduler"] > scheduler["lifecycle"]["preStop"]["sleep"]["seconds"] + 20
    for probe in (worker["startupProbe"], worker["livenessProbe"], scheduler["livenessProbe"]):
        assert probe["periodSeconds"] * probe["failureThreshold"] >= 120
    assert {spec["strategy"]["type"] for spec in overlay.specs("Deployment").values()} == {"Recreate"}


def test_keda_alone_scales_the_workers(overlay):
    (scaling,) = overlay.specs("ScaledObject").values()
    assert scaling["scaleTargetRef"] == {"name": "worker"}
    assert "replicas" not in overlay.specs("Deployment")["worker"]
    (trigger,) = scaling["triggers"]
    assert trigger["type"] == "postgresql"
    assert set(trigger["metadata"]) == {"connectionFromEnv", "query", "targetQueryValue"}
    assert all(isinstance(value, str) for value in trigger["metadata"].values())
    address = urlsplit(overlay.environment("worker")[trigger["metadata"]["connectionFromEnv"]])
    assert (address.scheme, address.hostname) == ("postgresql", "postgres.closebell.svc")


def test_the_daily_run_stays_within_its_day(overlay):
    daily = overlay.specs("CronJob")["daily"]
    assert daily["timeZone"] == overlay.environment("daily")["TZ"]
    minute, hour = map(int, daily["schedule"].split()[:2])
    latest = daily["startingDeadlineSeconds"] + daily["jobTemplate"]["spec"]["activeDeadlineSeconds"]
    assert 3600 * hour + 60 * minute + latest < 86_400


def test_no_cron_job_starts_late_or_holds_up_its_next_run(overlay):
    for spec in overlay.specs("CronJob").values():
        assert spec["startingDeadlineSeconds"] + spec["jobTemplate"]["spec"]["activeDeadlineSeconds"] < 86_400


def test_the_scheduler_has_room_for_the_uploads_that_it_reads_at_once(overlay):
    (scratch,) = overlay.pods["scheduler"]["spec"]["volumes"]
    assert mebibytes(scratch["emptyDir"]["sizeLimit"]) > 8 * 200


def test_nothing_is_pruned_unasked(overlay):
    assert overlay.specs("CronJob")["prune"]["suspend"]


@pytest.mark.parametrize(("component", "kind"), [("postgres", "StatefulSet"), ("keda", "ScaledObject")])
def test_a_component_can_be_left_out(overlay, component, kind, tmp_path):
    copy = shutil.copytree(ROOT / "deploy" / "kubernetes", tmp_path / "kubernetes")
    listing = copy / "overlays" / overlay.backend / "kustomization.yaml"
    listing.write_text(listing.read_text().replace(f"  - ../../components/{component}\n", ""))
    without = Overlay(overlay.backend, copy)
    assert without.named(kind) == {}
    assert without.named("Deployment") == overlay.named("Deployment")
