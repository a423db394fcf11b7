"""A risk job on swaps, from files to report, beside a QuantLib loop that rebuilds the curve in each scenario.

Run it from the project's folder: python -m benchmarks.swaps
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import closebell
from benchmarks.job import timed_run
from tests.books import as_toml
from tests.rates import AS_OF, QuantLibDesk, curve_history, swap_book
from workers.settings import threads

SAMPLE = 10  # scenarios


def quantlib_seconds(book: pl.DataFrame, history: pl.DataFrame) -> float:
    """Of the revaluations alone, scaled up from a sample of the scenarios and spread evenly over the cores."""
    desk = QuantLibDesk(history)
    swaps, moves = (
        [desk.swap(**row) for row in book.drop("id", "book", "instrument").to_dicts()],
        np.diff(desk.levels, axis=0),
    )
    sum(swap.NPV() for swap in swaps)  # the first pass sets up its coupons
    start = time.process_time()
    for shifts in moves[:SAMPLE]:
        desk.move(shifts)
        sum(swap.NPV() for swap in swaps)
    return (time.process_time() - start) * len(moves) / SAMPLE / threads()


def seconds_in_this_process(job: Path) -> float:
    """From files to report, on an empty ledger. Like QuantLib's time, it leaves out starting Python and importing."""
    with tempfile.TemporaryDirectory() as scratch, closebell.Client(database_url=f"sqlite:///{scratch}/a.db") as client:
        start = time.perf_counter()
        client.run(job, scratch)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--swaps", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=500)
    size = parser.parse_args()
    book, history = swap_book(size.swaps), curve_history(size.scenarios)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        book.write_csv(folder / "swaps.csv")
        history.write_csv(folder / "rates.csv")
        keys = {"kind": "risk", "as_of": AS_OF, "positions": "swaps.csv", "conventions": {"market": "usd_libor"}}
        keys |= dict.fromkeys(("curve", "rate_history", "fixings"), "rates.csv") | {"var": {"window": size.scenarios}}
        (folder / "job.toml").write_text(as_toml(keys))
        ours, memory = min(timed_run(folder / "job.toml", folder / "kernels") for _ in range(3))
        running = min(seconds_in_this_process(folder / "job.toml") for _ in range(4))
    theirs = quantlib_seconds(book, history)
    print(
        f"{size.swaps:,} swaps x {size.scenarios} scenarios on {threads()} cores: QuantLib {theirs:.0f} s; "
        f"the job {running:.2f} s, {theirs / running:.0f}x; "
        f"the command {ours:.1f} s in {memory:.2f} GB, {theirs / ours:.0f}x"
    )


if __name__ == "__main__":
    main()
