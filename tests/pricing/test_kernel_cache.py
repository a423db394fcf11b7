"""The kernel cache, through separate processes that use a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pricing
from pricing.kernels.american.start import Put, first_depth
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.lanes import load, store

pytestmark = pytest.mark.slow

SCRIPT = """
import logging, sys
from pricing.batch import Batch
from pricing.methods import american, closed_form
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
print(f"{closed_form.price(Batch.of(sign=1, spot=42, strike=40, t=0.5, r=0.1, q=0, sigma=0.2))[0]:.2f}")
"""
LOADED = ["4.76"]
COMPILED = ["compiling black.prices (first use on this machine)", *LOADED]


class Install:
    def __init__(self, root):
        self.site, self.cache, self.home = root / "site", root / "cache", root / "home"
        shutil.copytree(Path(pricing.__file__).parent, self.site / "pricing", ignore=shutil.ignore_patterns("__py*"))

    def run(self):
        """What a new process prints."""
        environment = {name: value for name, value in os.environ.items() if not name.endswith("CACHE_DIR")} | {
            "CLOSEBELL_CACHE_DIR": str(self.cache),
            "HOME": str(self.home),
            "XDG_CACHE_HOME": str(self.home / "cache"),
            "PYTHONPATH": str(self.site),
        }
        command = [sys.executable, "-B", "-c", SCRIPT]
        done = subprocess.run(command, env=environment, cwd=self.site, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_of_several_processes_one_compiles_and_only_the_kernel_that_it_uses(install):
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(Install.run, [install] * 3)) == [LOADED, LOADED, COMPILED]
    assert install.run() == LOADED


def test_another_install_of_the_same_code_loads_what_the_first_compiled(install, tmp_path):
    other = Install(tmp_path / "other")
    other.cache = install.cache
    for file in other.site.rglob("*.py"):
        file.touch()
    assert [install.run(), other.run()] == [COMPILED, LOADED]


def test_editing_a_function_that_a_kernel_calls_recompiles_it(install):
    assert install.run() == COMPILED
    callee = install.site / "pricing/kernels/elementary.py"
    callee.write_text(callee.read_text().replace("DENSITY_AT_ZERO = 1 /", "DENSITY_AT_ZERO = 0.9 /"))
    announcement, price = install.run()
    assert announcement == COMPILED[0]
    assert [price] != LOADED


def test_a_read_only_install_is_cached_and_left_untouched(install):
    files = sorted(install.site.rglob("*"))  # compared afterwards, since permissions do not stop the superuser
    for path in files:
        path.chmod(0o555)
    try:
        assert [install.run(), install.run()] == [COMPILED, LOADED]
        assert sorted(install.site.rglob("*")) == files
    finally:
        for path in files:
            path.chmod(0o755)


def test_damaged_files_are_replaced(install):
    def flip_a_bit(content):
        middle = len(content) // 20  # within the machine code, where unpickling notices nothing
        return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]

    assert install.run() == COMPILED
    for damage in (flip_a_bit, lambda content: content[:30], lambda _: b""):
        (file,) = install.cache.rglob("*.kernel")
        file.write_bytes(damage(file.read_bytes()))
        assert install.run() == COMPILED
    assert install.run() == LOADED


def test_an_unusable_folder_gives_way_to_the_users_and_then_to_none(install):
    install.cache.touch()
    assert [install.run(), install.run()] == [COMPILED, LOADED]
    shutil.rmtree(install.home)
    install.home.touch()
    warning, *rest = install.run()
    assert "set CLOSEBELL_CACHE_DIR" in warning
    assert rest == COMPILED


def test_a_kernel_keeps_its_subroutines_to_itself():
    """A public symbol would stand for whichever copy came first, and copies can differ in their last digits."""

    def depths(t: Vector) -> None:
        lanes = load(t, 0)
        put = Put(lanes, lanes, lanes, lanes, lanes, lanes)
        store(t, 0, first_depth(put, first_depth(put, lanes, 1.0, len(t)), t[0], len(t)))

    (code,) = kernel(depths).compile().inspect_llvm().values()
    (definition,) = re.findall(r"^define .*first_depth", code, re.MULTILINE)
    assert definition.startswith("define internal")
