"""Risk jobs in which spots, volatilities and rates all move, beside a QuantLib loop over the same cores.

Run it from the project's folder: python -m benchmarks.market
"""

import datetime as dt
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import closebell
from benchmarks.job import POSITIONS, SCENARIOS, STRESS, timed_run
from benchmarks.table import HEADER, Row
from tests.books import AS_OF, Book, Levels, as_toml, make_book, make_levels, quantlib_pricer
from workers.settings import threads

SAMPLE = 100  # options that QuantLib prices too. Each is a book of its own, so that no error hides in a sum.
EX_DAYS = range(40, 740, 91)
Keys = dict[str, Any]


class Scheme(NamedTuple):
    """How QuantLib prices an American, and one with cash dividends; and in how many of the scenarios."""

    name: str
    scenarios: int
    grid: tuple[int, int] = (100, 100)  # its default steps and nodes


class Case(NamedTuple):
    """A job, with the scheme that is timed beside it, and the finer one that judges its errors."""

    work: str
    make: Callable[[Path], tuple[Book, Keys]]
    accuracy: str
    timed: Scheme
    judging: Scheme


def mixed(_: Path) -> tuple[Book, Keys]:
    """Americans, Europeans and shares, with a quarter under Heston."""
    return make_book(POSITIONS, 200, SCENARIOS), {}


def _under_black_scholes(positions: int, underlyings: int) -> Book:
    book = make_book(positions, underlyings, SCENARIOS)
    return book._replace(market=book.market.select("underlying", "spot", "r", "q", "sigma"))


def paying(folder: Path) -> tuple[Book, Keys]:
    """Every underlying pays its yield as quarterly cash."""
    book, ex_dates = _under_black_scholes(10_000, 200), [AS_OF + dt.timedelta(day) for day in EX_DAYS]
    amounts = book.market.select("underlying", amount=(pl.col("spot") * pl.col("q") / 4).round(2).clip(0.01))
    amounts.join(pl.DataFrame({"ex_date": ex_dates}), how="cross").write_csv(folder / "dividends.csv")
    return book._replace(market=book.market.with_columns(q=0.0)), {"dividends": str(folder / "dividends.csv")}


def quoted(folder: Path) -> tuple[Book, Keys]:
    """Every listed option of 16 stocks, quoted in cents on a skew."""
    book = _under_black_scholes(1, 16)
    days, scores = np.geomspace(7, 800, 30).astype(int) + np.arange(30), np.linspace(-2.5, 2, 100)
    listed = book.market
    for name, values in {"days": days, "score": scores, "right": ["call", "put"]}.items():
        listed = listed.join(pl.DataFrame({name: values}), how="cross")
    t, score, sigma = pl.col("days") / 365, pl.col("score"), pl.col("sigma")
    strike = (pl.col("spot") * (score * sigma * t.sqrt()).exp()).round(3)
    listed = listed.with_columns(t=t, strike=strike, sigma=sigma * (1 - 0.08 * score + 0.02 * score**2))
    terms = listed.select("right", "spot", "strike", "t", "r", "q", "sigma")
    price = pl.lit(pl.Series(closebell.price(instrument="american", **{one.name: one.to_numpy() for one in terms})))
    listed = listed.select("underlying", "right", "strike", expiry=pl.lit(AS_OF) + pl.duration(days="days"))
    quotes = listed.with_columns(bid=(price * 0.995 - 0.01).round(2).clip(0), ask=(price * 1.005 + 0.01).round(2))
    quotes.write_csv(folder / "quotes.csv")
    ids = pl.format("listed-{}", pl.int_range(pl.len()))
    positions = listed.with_columns(id=ids, book=pl.lit("all"), instrument=pl.lit("american"), quantity=1, multiplier=1)
    book = book._replace(positions=positions, market=book.market.select("underlying", "spot", "r"))
    return book, {"quotes": [str(folder / "quotes.csv")]}


FAST, ACCURATE = Scheme("fast", SCENARIOS), Scheme("accurate", 100)
CASES = [
    Case("100,000 positions", mixed, "fast", FAST, ACCURATE),
    Case("100,000 positions", mixed, "standard", ACCURATE, Scheme("highPrecision", 10)),
    Case("96,000 Americans marked from their quotes", quoted, "fast", FAST, ACCURATE),
    Case("10,000 positions with dividends", paying, "fast", Scheme("fast", 25), Scheme("accurate", 3, (1000, 1000))),
]


def _with_own_books(book: Book) -> tuple[Book, list[str]]:
    sample = book.positions.filter(pl.col("instrument") != "stock").sample(SAMPLE, seed=0)["id"].to_list()
    own = pl.when(pl.col("id").is_in(sample)).then("id").otherwise("book")
    return book._replace(positions=book.positions.with_columns(book=own)), sample


def _as_marked(book: Book, sample: list[str], folder: Path) -> list[dict[str, Any]]:
    """The sampled positions beside their markets; for a quoted one, as the job read it from the quotes."""
    rows = book._replace(positions=book.positions.filter(pl.col("id").is_in(sample))).held()
    if (folder / "quotes.csv").exists():
        marks = pl.read_csv(folder / "out" / "positions.csv", infer_schema_length=None)
        by_id = marks.select("id", "r", "q", sigma="vol").rows_by_key("id", named=True, unique=True)
        return [row | by_id[row["id"]] for row in rows]
    if (folder / "dividends.csv").exists():
        amounts = dict(pl.read_csv(folder / "dividends.csv").select("underlying", "amount").rows())
        due = ((row, [day for day in EX_DAYS if day <= (row["expiry"] - AS_OF).days]) for row in rows)
        return [row | {"paid": [(day, amounts[row["underlying"]]) for day in days]} for row, days in due]
    return rows


def _quantlib_gains(row: dict[str, Any], scenarios: np.ndarray, scheme: Scheme) -> np.ndarray:
    price = quantlib_pricer(row, scheme.grid if row.get("paid") else scheme.name)
    today = price(row["spot"], 0.0)
    return np.array([price(*scenario) for scenario in scenarios.tolist()]) - today


def _beside_quantlib(case: Case, book: Book, levels: Levels, sample: list[str], folder: Path) -> tuple[float, float]:
    """QuantLib's seconds for the whole book on all cores, and our largest error over the spot."""
    pnl, seconds, error = pl.read_csv(folder / "out" / "scenarios.csv").sort("date"), 0.0, 0.0
    for row in _as_marked(book, sample, folder):
        scenarios, start = levels.scenarios(book, row), time.process_time()
        _quantlib_gains(row, scenarios[: case.timed.scenarios], case.timed)
        seconds += (time.process_time() - start) * SCENARIOS / (case.timed.scenarios + 1)
        sizes = np.abs(scenarios[:, 0] / row["spot"] - 1) + np.abs(scenarios[:, 1])
        largest = np.argsort(-sizes)[: case.judging.scenarios]
        ours = pnl.filter(book=row["id"])["pnl"].to_numpy()[largest] / row["quantity"] / row["multiplier"]
        error = max(error, np.abs(ours - _quantlib_gains(row, scenarios[largest], case.judging)).max() / row["spot"])
    options = book.positions.filter(pl.col("instrument") != "stock").height
    return seconds * options / SAMPLE / threads(), error


def rows() -> Iterator[Row]:
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            book, keys = case.make(folder := Path(scratch))
            (book, sample), levels, job = _with_own_books(book), make_levels(book), folder / "job.toml"
            keys |= levels.write(folder) | {"accuracy": case.accuracy, "stress": STRESS, "var": {"window": SCENARIOS}}
            job.write_text(as_toml(book.write(folder, **keys)))
            ours = min(timed_run(job, out=folder / "out").seconds for _ in range(2))  # the first may compile
            theirs, error = _beside_quantlib(case, book, levels, sample, folder)
        work = f"Whole market: {case.work} x {SCENARIOS} scenarios, `{case.accuracy}`"
        yield Row(work, ours, theirs, f"P&L within {error:.0e} of the spot")


if __name__ == "__main__":
    print(HEADER)
    for found in rows():
        print(found, flush=True)
