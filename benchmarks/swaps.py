"""A risk job on swaps, from files to report, beside a QuantLib loop that rebuilds the curve in each scenario."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import closebell
from benchmarks.job import timed_run
from benchmarks.table import Row
from tests.books import as_toml
from tests.rates import AS_OF, QuantLibDesk, curve_history, swap_book
from workers.settings import threads

SWAPS, SCENARIOS, SAMPLE = 10_000, 500, 10


def quantlib(book: pl.DataFrame, history: pl.DataFrame) -> tuple[float, np.ndarray]:
    """Seconds to revalue, scaled up from the first scenarios and spread over the cores; and the P&L of those."""
    desk = QuantLibDesk(history)
    swaps = [desk.swap(**row) for row in book.drop("id", "book", "instrument").to_dicts()]
    today, values = sum(swap.NPV() for swap in swaps), []  # the first pass also sets up the coupons
    start = time.process_time()
    for shifts in np.diff(desk.levels, axis=0)[:SAMPLE]:
        desk.move(shifts)
        values.append(sum(swap.NPV() for swap in swaps))
    return (time.process_time() - start) * SCENARIOS / SAMPLE / threads(), np.subtract(values, today)


def seconds_in_this_process(job: Path) -> float:
    """From files to report, on an empty ledger. Like QuantLib's time, it leaves out starting Python and importing."""
    with tempfile.TemporaryDirectory() as scratch, closebell.Client(database_url=f"sqlite:///{scratch}/a.db") as client:
        start = time.perf_counter()
        client.run(job, job.parent)
        return time.perf_counter() - start


def rows() -> Iterator[Row]:
    book, history = swap_book(SWAPS), curve_history(SCENARIOS)
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.toml")
        book.write_csv(job.with_name("swaps.csv"))
        history.write_csv(job.with_name("rates.csv"))
        keys = {"kind": "risk", "as_of": AS_OF, "positions": "swaps.csv", "conventions": {"market": "usd_libor"}}
        job.write_text(as_toml(keys | dict.fromkeys(("curve", "rate_history", "fixings"), "rates.csv")))
        command = min(timed_run(job).seconds for _ in range(3))
        running = min(seconds_in_this_process(job) for _ in range(4))
        pnl = pl.read_csv(job.with_name("scenarios.csv")).filter(pl.col("book").is_null())["pnl"].to_numpy()
    theirs, expected = quantlib(book, history)
    error = f"P&L within {np.abs(pnl[:SAMPLE] - expected).max() / book['notional'].sum():.0e} of the notional"
    yield Row(f"Risk job: {SWAPS:,} swaps x {SCENARIOS} scenarios, in a running Python", running, theirs, error)
    yield Row("The same as a command", command, theirs, error)
