"""The deployment files, as their own tools render them. None of this needs an engine or a cluster."""

import functools
import json
import re
import shlex
import subprocess
from pathlib import Path

import yaml

import closebell
from deploy.local.programs import program

ROOT = Path(__file__).parents[2]
IMAGE = f"closebell:{closebell.__version__}"
BACKENDS = ("celery", "dask")
WORKLOADS = ("Deployment", "StatefulSet", "Job", "CronJob")


def tool(name, *arguments, **options):
    return subprocess.run([program(name), *map(str, arguments)], capture_output=True, text=True, cwd=ROOT, **options)


def quiet_output(finished):
    """A warning counts as a failure."""
    assert (finished.returncode, finished.stderr) == (0, ""), finished.stdout + finished.stderr
    return finished.stdout


def instructions(name):
    """The words of each such instruction in the Dockerfile."""
    lines = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"{name} ")]


def compose_config(folder, **filled_in):
    """With .env.example filled in as a user would, and none of the developer's own settings."""
    text = (ROOT / ".env.example").read_text()
    for name, value in filled_in.items():
        text, count = re.subn(rf"(?m)^{name}=.*", f"{name}={value}", text)
        assert count == 1
    (folder / "env").write_text(text)
    no_engine = {"HOME": str(folder), "DOCKER_HOST": f"unix://{folder}/no-engine"}
    arguments = ["--file", "docker-compose.yml", "--env-file", folder / "env", "config", "--format", "json"]
    return tool("docker-compose", *arguments, env=no_engine)


def compose(folder, backend):
    passwords = {"POSTGRES_PASSWORD": "forpostgres", "REDIS_PASSWORD": "forredis"}
    return json.loads(quiet_output(compose_config(folder, CLOSEBELL_BACKEND=backend, **passwords)))


def documented_secrets():
    """The secrets that the manual tells an operator to create, with a word for each value that the shell makes up."""
    manual = (ROOT / "docs" / "deploy.md").read_text().replace("\\\n", " ")
    return {
        name: {
            key: re.sub(r"\$\w+|\$\(.*\)", f"for{name}", value)
            for key, value in re.findall(r'--from-literal=(\w+)="(.*?)"', literals)
        }
        for name, literals in re.findall(r"kubectl create secret generic (\S+)(.*)", manual)
    }


@functools.cache
def kustomized(folder):
    return quiet_output(tool("kubectl", "kustomize", folder))


class Overlay:
    def __init__(self, backend, folder=ROOT / "deploy" / "kubernetes"):
        self.backend, self.text = backend, kustomized(folder / "overlays" / backend)
        self.objects = list(yaml.safe_load_all(self.text))
        self.pods = {}
        for name, workload in self.named(*WORKLOADS).items():
            self.pods[name] = workload["spec"].get("jobTemplate", workload)["spec"]["template"]

    def named(self, *kinds):
        return {each["metadata"]["name"]: each for each in self.objects if each["kind"] in kinds}

    def specs(self, kind):
        return {name: each["spec"] for name, each in self.named(kind).items()}

    def container(self, name):
        (only,) = self.pods[name]["spec"]["containers"]
        return only

    def port(self, name, port_name):
        return {port["name"]: port["containerPort"] for port in self.container(name)["ports"]}[port_name]

    def selected(self, selector):
        return {name for name, pod in self.pods.items() if _matches(selector, pod["metadata"]["labels"])}

    def environment(self, name):
        """As the kubelet builds it: $(NAME) sees only the variables before it. A broken reference is a KeyError."""
        container, found, secrets = self.container(name), {}, documented_secrets()
        for source in container.get("envFrom", []):
            found |= self.named("ConfigMap")[source["configMapRef"]["name"]]["data"]
        for variable in container.get("env", []):
            if "value" in variable:
                found[variable["name"]] = _expanded(variable["value"], found)
            else:
                reference = variable["valueFrom"]["secretKeyRef"]
                found[variable["name"]] = secrets[reference["name"]][reference["key"]]
        return found

    def arguments(self, name):
        container, environment = self.container(name), self.environment(name)
        return [_expanded(word, environment) for word in container.get("command", []) + container.get("args", [])]


def _matches(selector, labels):
    expressions = selector.get("matchExpressions", [])
    assert all(expression["operator"] == "In" for expression in expressions)
    listed = all(labels.get(expression["key"]) in expression["values"] for expression in expressions)
    return listed and selector.get("matchLabels", {}).items() <= labels.items()


def _expanded(text, variables):
    return re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], text)
