"""Runs every example and every starter through the installed commands, in one process and in the current folder."""

import shutil
import sys
import sysconfig
from pathlib import Path

import closebell
from closebell.cli import app
from closebell.cli.files import JobKind


def command(*words: object) -> None:
    print("closebell", *words, flush=True)
    if status := app(list(map(str, words)), standalone_mode=False):
        sys.exit(f"It ended with status {status}.")


if not Path(closebell.__file__).is_relative_to(sysconfig.get_path("purelib")):
    sys.exit(f"{closebell.__file__} is not the installed package.")
shutil.copytree(Path(__file__).parents[1] / "examples", "examples")
for kind in JobKind:
    command("init", kind, "starters")
jobs = sorted([*Path("examples").rglob("*.toml"), *Path("starters").glob("*.toml")])
for job in jobs:
    command("run", job, "--out", Path("results", job.with_suffix("")))
print(f"{len(jobs)} jobs ran.")
