"""Rerun the benchmarks, and print the table of docs/speed.md. Run it from the project's folder: python -m benchmarks"""

import argparse
import platform
import subprocess
import sys

import llvmlite.binding
import QuantLib as ql

from benchmarks import calibration, filters, grids, job, kernels, market, paths, single, swaps
from benchmarks.table import HEADER
from workers.settings import threads

# These have no peer, and print figures that other parts of the docs hold.
OTHERS = ("peak", "scale", "methods", "grids", "sabr", "paths", "rate_models", "filters", "dashboard", "cluster")


def hardware() -> str:
    has = llvmlite.binding.get_host_cpu_features()
    lanes = next((name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if has.get(flag)), "no AVX2")
    cpu = f"{threads()} cores of {llvmlite.binding.get_host_cpu_name()} with {lanes}"
    return f"{cpu}, Python {platform.python_version()}, QuantLib {ql.__version__}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", metavar="PYTHON", help="one that has the particles package")
    parser.add_argument("--all", action="store_true", help=f"go on with {', '.join(OTHERS)}")
    asked, behind = parser.parse_args(), []
    sources = [module.rows() for module in (market, job, swaps, kernels, grids, paths, calibration)]
    print(f"{hardware()}\n\n{HEADER}")
    for rows in (*sources, *([filters.rows(asked.particles)] if asked.particles else []), single.rows()):
        for row in rows:
            print(row, flush=True)
            behind += [row.work] * (row.ours >= row.theirs)
    print(f"\nNot ahead: {'; '.join(behind) or 'nowhere'}.")
    for name in OTHERS if asked.all else ():
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)


main()
