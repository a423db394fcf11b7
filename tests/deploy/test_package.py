"""What is built and what it declares. `.ci/install` installs and runs it, which takes too long for here."""

import ast
import importlib.metadata
import re
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import closebell
from tests.deploy.files import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGES = ("closebell", "scheduler", "workers", "riskengine", "storage", "pricing")
RELEASE = f"closebell-{closebell.__version__}"
KINDS = {
    "migrations": r"storage/migrations/versions/\d{4}_\w+\.py",
    "templates": r"closebell/\w+/templates/\w+\.(html|css)",
    "static files": r"closebell/dashboard/static/\w+\.(css|js|svg)",
    "starters": r"closebell/starters/[\w-]+\.(toml|csv)",
    "weights": r"pricing/methods/sabr/weights\.json",
    "tables": r"pricing/methods/classic/fitted_laguerre\.txt",
    "type information": r"\w+/py\.typed",
    "code": r"((?!tests/)\w+/)+(?!test_|conftest)\w+\.py",
}
LOADED_BY_OTHERS = {"psycopg", "python-multipart"}  # by SQLAlchemy, and by Starlette for forms


@pytest.fixture(scope="module")
def sources():
    files = (file for package in PACKAGES for file in (ROOT / package).rglob("*") if file.is_file())
    return {file.relative_to(ROOT).as_posix() for file in files if "__pycache__" not in file.parts}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "--directory", folder], cwd=ROOT, check=True)
    return folder


def test_the_packages_hold_each_kind_of_file_and_no_other(sources):
    kinds = {name: next((kind for kind, form in KINDS.items() if re.fullmatch(form, name)), None) for name in sources}
    assert [name for name, kind in kinds.items() if not kind] == []
    assert set(kinds.values()) == set(KINDS)
    assert {f"{package}/py.typed" for package in PACKAGES} <= sources


def test_the_wheel_carries_the_packages_and_nothing_else(built, sources):
    about = ("METADATA", "RECORD", "WHEEL", "entry_points.txt", "licenses/LICENSE")
    with zipfile.ZipFile(built / f"{RELEASE}-py3-none-any.whl") as wheel:
        assert set(wheel.namelist()) == sources | {f"{RELEASE}.dist-info/{name}" for name in about}


def test_the_sdist_carries_what_the_wheel_is_built_from(built, sources):
    with tarfile.open(built / f"{RELEASE}.tar.gz") as sdist:
        names = {name.removeprefix(f"{RELEASE}/") for name in sdist.getnames()}
    assert names - {".gitignore"} == sources | {"LICENSE", "PKG-INFO", "README.md", "pyproject.toml"}


def imports(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_what_is_imported_is_what_is_declared_and_has_a_floor(sources):
    modules = {name.partition(".")[0] for file in sources if file.endswith(".py") for name in imports(ROOT / file)}
    providers = importlib.metadata.packages_distributions()
    used = {canonicalize_name(providers[name][0]) for name in modules - {*PACKAGES, *sys.stdlib_module_names}}
    extras = PROJECT["optional-dependencies"]
    declared = list(map(Requirement, PROJECT["dependencies"] + extras["surrogate"] + extras["pandas"]))
    assert {canonicalize_name(each.name) for each in declared} == used | LOADED_BY_OTHERS
    assert [each.name for each in declared if ">=" not in str(each.specifier)] == []
