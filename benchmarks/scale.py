"""Time and peak memory of each kind of job, from files to report, at its usual size and at ten times that.

Run it from the project's folder: python -m benchmarks.scale
"""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import closebell
from benchmarks.job import DEMO, STRESS, timed_run
from tests.books import as_toml, make_book, make_levels


def risk(folder: Path, size: int) -> dict:
    book = make_book(size, 200, 500)
    return book.write(folder, accuracy="fast", stress=STRESS, **make_levels(book).write(folder))


def scan(_: Path, size: int) -> dict:
    fixed = {"model": "black_scholes", "instrument": "american", "right": "put", "spot": 100, "r": 0.04, "q": 0.01}
    grid = {"strike": {"from": 50, "to": 150, "steps": size // 10_000}}
    grid |= {"t": {"from": 0.02, "to": 2, "steps": 100}, "sigma": {"from": 0.1, "to": 0.6, "steps": 100}}
    return {"kind": "scan", "fixed": fixed, "grid": grid}


def calibrate(folder: Path, size: int) -> dict:
    """Heston, on 8 expiries of 25 strikes."""
    random = np.random.default_rng(0)
    name, t, score = (one.ravel() for one in np.meshgrid(range(size), np.geomspace(0.08, 2, 8), np.linspace(-2, 2, 25)))
    ranges = {"v0": (0.02, 0.09), "kappa": (1, 4), "theta": (0.03, 0.09), "sigma": (0.3, 0.8), "rho": (-0.8, -0.3)}
    quotes = {"t": t, "strike": 100 * np.exp(0.2 * score * t**0.5), "right": np.where(score < 0, "put", "call")}
    parameters = {key: random.uniform(*ends, size)[name] for key, ends in ranges.items()}
    prices = closebell.price(model="heston", instrument="european", spot=100, r=0, q=0, **quotes, **parameters)
    quotes |= {"underlying": [f"S{one}" for one in name], "price": prices.round(3), "forward": 100.0, "discount": 1.0}
    pl.DataFrame(quotes).write_csv(folder / "quotes.csv")
    return {"kind": "calibrate", "models": ["heston"], "quotes": "quotes.csv"}


def estimate(folder: Path, size: int) -> dict:
    """The particle filter at given parameters, on one series."""
    returns = np.random.default_rng(0).standard_t(6, size) * 0.009
    levels = returns.cumsum() - np.linspace(0, returns.sum(), size)
    dates = np.busday_offset("2024-01-02", np.arange(-size, 0))
    pl.DataFrame({"date": dates, "close": 100 * np.exp(levels)}).write_csv(folder / "closes.csv")
    parameters = {"mu": 0.0, "kappa": 3.0, "theta": 0.03, "sigma": 0.4, "rho": -0.5, "v0": 0.03}
    return {"kind": "estimate", "model": "heston", "history": "closes.csv", "fit": "none", "params": parameters}


KINDS = {
    "positions": (risk, 100_000),
    "points": (scan, 1_000_000),
    "underlyings": (calibrate, 50),
    "days": (estimate, 25_000),
}


def write_job(noun: str, folder: Path, size: int) -> None:
    (folder / "job.toml").write_text(as_toml(KINDS[noun][0](folder, size)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=KINDS, action="append")
    with tempfile.TemporaryDirectory() as kernels:
        cold, warm = (timed_run(DEMO, Path(kernels)).seconds for _ in range(2))
    print(f"The demo: {cold:.1f} s when its kernels must be compiled, and then {warm:.1f} s.\n")
    print("| Job | Size | Seconds | CPU seconds | Peak GB |\n|---|---|---|---|---|")
    for noun in parser.parse_args().only or KINDS:
        kind, usual = KINDS[noun]
        for size in (usual // 10, usual, 10 * usual):  # the first compiles the kernels
            # Written by another process, since a child's peak memory starts from its parent's.
            with tempfile.TemporaryDirectory() as scratch, multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(write_job, (noun, Path(scratch), size))
                run = timed_run(Path(scratch, "job.toml"))
            if size >= usual:
                figures = f"{run.seconds:.1f} | {run.cpu_seconds:.1f} | {run.gigabytes:.2f}"
                print(f"| `{kind.__name__}` | {size:,} {noun} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
