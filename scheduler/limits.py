"""How large a job may be. A service can set lower limits; the defaults keep any job's results within memory."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from scheduler.calibrate.request import CalibrateRequest
from scheduler.estimate.request import EstimateRequest
from scheduler.estimate.sizes import excess
from scheduler.request import Request
from scheduler.risk.request import MOST_POSITIONS, RiskRequest
from scheduler.scan.request import MOST_POINTS, ScanRequest
from workers.settings import positive

MOST_SCENARIO_ROWS = 20_000_000  # books times scenarios
MOST_MOVES = 30_000_000  # underlyings times scenarios
MOST_SEARCHES, MOST_RESIDUALS = 400_000, 20_000_000  # of a calibration
MOST_RATE_OPTIONS = 5000  # likewise
MOST_RESULT_BYTES = 3_000_000_000  # of a scan, where a number takes 8 and a word 16


class TooLarge(ValueError):
    pass


def check_size(request: Request, tables: Mapping[str, pl.DataFrame], most_points: int = MOST_POINTS) -> None:
    if isinstance(request, ScanRequest):
        _check_scan(request, tables.get("listed"), most_points)
    if isinstance(request, EstimateRequest) and (
        cause := excess(request, tables["rates" if request.of_rates else "history"])
    ):
        raise TooLarge(cause)
    if isinstance(request, CalibrateRequest):
        _check_calibration(request, [tables[name] for name in ("quotes", "prices") if name in tables])
        if "rate_options" in tables and (rows := tables["rate_options"].height) > MOST_RATE_OPTIONS:
            raise TooLarge(f"the job has {rows:,} options on rates, and the limit is {MOST_RATE_OPTIONS:,}")
    if isinstance(request, RiskRequest):
        _check_risk(request, tables)


def _check_scan(request: ScanRequest, listed: pl.DataFrame | None, most_points: int) -> None:
    points = request.variations * (1 if listed is None else listed.height)
    if points > most_points:
        count = f"{points:,}" if points < 10**18 else "countless"
        raise TooLarge(f"the scan has {count} points, and the limit is {most_points:,}: split it")
    inputs = [*request.fixed.values(), *(axis[0] for axis in request.grid.values()), *request.ranges.values()]
    cells = sum(2 if isinstance(one, str) else 1 for one in inputs) + 7 + 5 * request.greeks + 3 * request.implied_vol
    size = 8 * cells * points + (0 if listed is None else listed.estimated_size() * request.variations)
    if size > MOST_RESULT_BYTES:
        cause = f"its results would take {size / 1e9:.1f} GB, and the limit is {MOST_RESULT_BYTES / 1e9:g}"
        raise TooLarge(f"{cause}: split it, or leave some columns out")


def _check_risk(request: RiskRequest, tables: Mapping[str, pl.DataFrame]) -> None:
    stress, var, positions = request.stress, request.var, tables["positions"]
    if positions.height > MOST_POSITIONS:
        raise TooLarge(f"the job has {positions.height:,} positions, and the limit is {MOST_POSITIONS:,}: split it")
    moves = len(request.stress_tests) + (tables["dates"].height if "dates" in tables else 0)
    moves += var.backtest * var.window if var and var.method == "filtered" else 0
    moves += var.scenarios if var and var.method == "monte_carlo" else 0
    scenarios = moves + (len(stress.spot) * len(stress.vol) if stress else 0)
    if (books := positions["book"].n_unique()) * scenarios > MOST_SCENARIO_ROWS:
        cause = f"{books:,} books in {scenarios:,} scenarios are more than {MOST_SCENARIO_ROWS:,} rows of results"
        raise TooLarge(f"{cause}: use fewer books")
    if (names := positions["underlying"].n_unique()) * moves > MOST_MOVES:
        cause = f"{names:,} underlyings in {moves:,} scenarios are more than {MOST_MOVES:,} moves"
        raise TooLarge(f"{cause}: shorten the window or the backtest, or simulate fewer")


def _check_calibration(request: CalibrateRequest, quotes: list[pl.DataFrame]) -> None:
    surfaces = sum(
        table.n_unique(["underlying", *["t" if "t" in table else "expiry"] * request.by_expiry]) for table in quotes
    )
    sizes = {
        "searches": (surfaces * len(request.models or ()) * request.start_count(request.accuracy), MOST_SEARCHES),
        "residuals": (sum(table.height for table in quotes) * len(request.models or ()), MOST_RESIDUALS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            raise TooLarge(f"the job has {size:,} {what}, and the limit is {most:,}: split it")


class Limits(NamedTuple):
    upload_bytes: int
    rows: int  # of one table
    points: int
    unfinished_jobs: int

    @classmethod
    def from_settings(cls) -> "Limits":
        return cls(
            int(positive("CLOSEBELL_MAX_UPLOAD_MB", 200, most=2000) * 1e6),
            int(positive("CLOSEBELL_MAX_ROWS", 2_000_000, most=10**8)),
            int(positive("CLOSEBELL_MAX_POINTS", MOST_POINTS, most=MOST_POINTS)),
            int(positive("CLOSEBELL_MAX_JOBS", 1000, most=10**6)),
        )

    def check(self, request: Request, tables: Mapping[str, pl.DataFrame]) -> None:
        for name, table in tables.items():
            if table.height > self.rows:
                raise TooLarge(f"the table {name} has {table.height:,} rows, and this service's limit is {self.rows:,}")
        check_size(request, tables, self.points)
