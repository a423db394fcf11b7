"""From the histories' daily moves and the named stresses to the scenarios in which positions are priced again.

A scenario is a column, and a risk factor a row. Spots and currencies move by factors, volatilities and rates by shifts.
A row is NaN throughout a period for which it has no history.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from pricing.blas import one_blas_thread
from pricing.kernels.jit import Matrix
from pricing.rates.dates import nominal_years
from pricing.simulation.dependence import simulated
from riskengine.tables import Tables, notes
from workers.risk.currencies import HOME

RECENT, STRESSED, TEST = "recent", "stressed", "test "  # periods; the last is followed by the test's name
TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1.0, "2Y": 2.0, "3Y": 3.0, "5Y": 5.0, "10Y": 10.0, "30Y": 30.0}
# Rates move at these tenors, and linearly between them.
NODES = {tenor: nominal_years(tenor) for tenor in ("1W", "1M", "2M", "3M", "4M", "6M", "9M", "1Y", "18M")}
NODES |= {f"{years}Y": float(years) for years in (*range(2, 11), 12, 15, 20, 25, 30, 40, 50)}
# With these weights, three quantiles of a filtered variance give about its mean (Pearson and Tukey).
VOLATILITY = {"vol_q05": 0.185, "vol": 0.63, "vol_q95": 0.185}
STALEST_STATE = "5d"

_FACTORS = pl.Schema({"kind": pl.String, "name": pl.String, "t": pl.Float64})


class Block(NamedTuple):
    """Some columns, and for each set of scenarios which of them it has and what they are called."""

    period: str
    values: Matrix
    sets: Mapping[str, tuple[slice, pl.Series | None]]
    historical: bool = True


class _Factors:
    def __init__(self, underlyings: list[str], foreign: list[str], home: str | None) -> None:
        rows: list[tuple[str, str, float | None]] = [
            (kind, name, None) for kind in ("spot", "vol") for name in underlyings
        ]
        rows += [("fx", name, None) for name in foreign]
        rows += [("rate", name, t) for name in (HOME, *foreign) for t in NODES.values()]
        rows += [("rate_vol", name, None) for name in (HOME, *foreign)]  # by a share of itself
        self.table, self.home = pl.DataFrame(rows, _FACTORS, orient="row"), home
        self.is_ratio, self.is_spot = (
            self.table["kind"].is_in(kinds).to_numpy() for kinds in (["spot", "fx"], ["spot"])
        )

    def daily(self, returns: pl.DataFrame, others: pl.DataFrame | None) -> Matrix:
        """Volatilities and rates stand still only if the job has no history of any."""
        spots = returns.select(kind=pl.lit("spot"), name="underlying", t=pl.lit(None, pl.Float64), moves="factors")
        given = spots if others is None else pl.concat([spots, others.select(spots.columns)])
        places = self.table.join(
            given.select(_FACTORS.names()).with_row_index(),
            on=_FACTORS.names(),
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        moves = given["moves"].to_numpy()
        moves = np.vstack([moves, np.full(moves.shape[1], np.nan)])[places["index"].fill_null(given.height).to_numpy()]
        moves[~self.is_ratio & ~self.table["kind"].is_in(given["kind"].implode()).to_numpy()] = 0
        return np.asarray(moves)

    def over(self, daily: Matrix, days: int) -> Matrix:
        """Every run of so many days as one move."""
        runs = sliding_window_view(daily, days, axis=1)
        return daily if days == 1 else np.where(self.is_ratio[:, None], runs.prod(axis=2), runs.sum(axis=2))

    def named(self, test: dict[str, Any]) -> Matrix:
        def of(kind: str, name: str, otherwise: Any) -> Any:
            given = test.get(kind, {})
            return given.get(name or self.home, given.get("*", otherwise))

        def twist(name: str, t: float) -> float:
            points = sorted((NODES[tenor], shift) for tenor, shift in of("curve", name, {"1Y": 0.0}).items())
            return float(np.interp(t, *zip(*points, strict=True)))

        shifts = [of(kind, name, 0.0) + (twist(name, t) if t else 0) for kind, name, t in self.table.rows()]
        return np.asarray(self.is_ratio + np.array(shifts))[:, None]


def build(
    *,
    var: dict[str, Any] | None,
    stress_tests: dict[str, dict[str, Any]],
    currency: str | None,
    underlyings: list[str],
    seed: int = 0,
    returns: pl.DataFrame | None = None,
    dates: pl.DataFrame | None = None,
    other_moves: pl.DataFrame | None = None,
    currencies: pl.DataFrame | None = None,
    states: pl.DataFrame | None = None,
    estimates: pl.DataFrame | None = None,
) -> Tables:
    factors = _Factors(underlyings, [] if currencies is None else sorted(set(currencies["currency"])), currency)
    periods, blocks, remarks = {}, list[Block](), list[str]()
    if returns is not None and dates is not None:
        daily = factors.daily(returns, other_moves)
        own = (dates if "period" in dates else dates.with_columns(period=pl.lit(RECENT))).with_row_index()
        periods = {name: (daily[:, rows["index"].to_numpy()], rows["date"]) for (name,), rows in own.group_by("period")}
    if var:
        sizes = _sizes(factors, periods[RECENT][1], states) if var["method"] == "filtered" else None
        remarks += [] if sizes is None else _doubts(factors, periods[RECENT][0], sizes, estimates)
        if var["method"] == "monte_carlo":
            blocks.append(_simulated(factors, periods[RECENT][0][:, -var["window"] :], var, seed))
        else:
            blocks += _recent(factors, *periods[RECENT], var, sizes)
        if var["stressed"]:
            moves, days = periods[STRESSED]
            sets = {"stressed": (slice(None), days[var["horizon"] - 1 :])}
            blocks.append(Block(STRESSED, factors.over(moves, var["horizon"]), sets))
    for name, test in stress_tests.items():
        moves = periods[TEST + name][0] if test["from"] else factors.named(test)
        blocks.append(Block(TEST + name, moves, {"test": (slice(None), None)}, historical=bool(test["from"])))
    return _tables(factors, blocks) | {"notes": notes(remarks)}


def _recent(
    factors: _Factors, daily: Matrix, days: pl.Series, var: dict[str, Any], sizes: Matrix | None
) -> Iterator[Block]:
    """`sizes` has the volatility that was expected for each day, and then that for the next."""
    window, horizon, backtest = var["window"], var["horizon"], var["backtest"]

    def scaled(start: int, stop: int) -> Matrix:
        """The days from start to stop, as if they had the volatility of the day after them."""
        moves = daily[:, start:stop].copy()
        if sizes is not None:
            moves[factors.is_spot] **= sizes[:, stop, None] / sizes[:, start:stop]
            moves[factors.is_spot] = moves[factors.is_spot].clip(1e-6, 1e6)
        return moves

    count, today = len(days), {"var": (slice(-window, None), days[-window:])}
    if sizes is not None:
        daily[np.flatnonzero(factors.is_spot)[np.isnan(sizes).any(axis=1)]] = np.nan
    if sizes is None and horizon == 1:
        replay = {"replay": (slice(None), None), "actual": (slice(window, None), days[window:])} if backtest else {}
        yield Block(RECENT, daily, today | replay)
        return
    yield Block(RECENT, factors.over(scaled(count - window - horizon + 1, count), horizon), today)
    if backtest:
        stops = range(count - backtest, count)
        if sizes is None:
            yield Block(RECENT, daily[:, -window - backtest :], {"replay": (slice(None), None)})
        else:
            yield Block(RECENT, np.hstack([scaled(at - window, at) for at in stops]), {"replays": (slice(None), None)})
        yield Block(RECENT, daily[:, -backtest:], {"actual": (slice(None), days[-backtest:])})


def _simulated(factors: _Factors, daily: Matrix, var: dict[str, Any], seed: int) -> Block:
    """Spots and currencies are modelled in logarithms. A factor with no history stays without."""
    known, moves = ~np.isnan(daily).any(axis=1), np.nan_to_num(daily)
    moves[factors.is_ratio & known] = np.log(moves[factors.is_ratio & known])
    with one_blas_thread():
        drawn = simulated(moves, var["dependence"], var["scenarios"], var["horizon"], seed % 2**53)
    drawn[factors.is_ratio] = np.exp(drawn[factors.is_ratio]).clip(1e-6, 1e6)
    drawn[~known] = np.nan
    return Block(RECENT, drawn, {"var": (slice(None), None)})


def _sizes(factors: _Factors, days: pl.Series, states: pl.DataFrame | None) -> Matrix:
    """Each is from the last state before that day; NaN if there is none within a few days."""
    names = factors.table.filter(kind="spot").select(series="name")
    if states is None:
        return np.full((names.height, len(days) + 1), np.nan)
    variance = pl.sum_horizontal(weight * pl.col(name) ** 2 for name, weight in VOLATILITY.items())
    known = states.select("series", "date", size=variance.sqrt()).sort("date")
    # The first return is from some day before its own, and each of the others from the day of the one before it.
    starts = pl.concat([days[:1].dt.offset_by("-1d"), days]).to_frame("date")
    wanted = names.join(starts, how="cross", maintain_order="left_right")
    found = wanted.join_asof(known, on="date", by="series", tolerance=STALEST_STATE, check_sortedness=False)
    sizes = np.array(found["size"].to_numpy(), float).reshape(names.height, -1)
    # A filter has no state before its first day.
    sizes[:, 0] = np.where(np.isnan(sizes[:, 0]), sizes[:, 1], sizes[:, 0])
    return sizes


def _doubts(factors: _Factors, daily: Matrix, sizes: Matrix, estimates: pl.DataFrame | None) -> list[str]:
    lacking = np.isnan(sizes).any(axis=1) & ~np.isnan(daily[factors.is_spot, 0])
    names = factors.table.filter(kind="spot")["name"].filter(lacking)
    remarks = [
        f"VaR leaves out the positions on {name}, whose volatility is not known on all its days" for name in names
    ]
    for name, error, converged, message in (
        () if estimates is None else estimates.select("series", "error", "converged", "message").rows()
    ):
        remarks += [f"the volatility filter of {name}: {error or message}"] * (not converged)
    return remarks


def _name(period: str) -> str:
    return {RECENT: "VaR", STRESSED: "stressed VaR"}.get(period, f"the stress test {period.removeprefix(TEST)!r}")


def _tables(factors: _Factors, blocks: list[Block]) -> Tables:
    values, cases, start = np.hstack([block.values for block in blocks]), [], 0
    for period, own, sets, _ in blocks:
        for name, (chosen, days) in sets.items():
            places = pl.DataFrame({"column": start + np.arange(own.shape[1])[chosen]})
            label = pl.lit(period.removeprefix(TEST) if name == "test" else None, pl.String)
            cases.append(places.with_columns(set=pl.lit(name), date=pl.lit(days, pl.Date), scenario=label))
        start += own.shape[1]
    periods = list(dict.fromkeys(block.period for block in blocks))
    widths = [block.values.shape[1] for block in blocks]
    columns = {
        "period": np.repeat([periods.index(block.period) for block in blocks], widths),
        "name": np.repeat([_name(block.period) for block in blocks], widths),
        "historical": np.repeat([block.historical for block in blocks], widths),
        "own_price": (np.nan_to_num(values[factors.table["kind"].is_in(("vol", "rate")).to_numpy()]) != 0).any(axis=0),
    }
    of_an_underlying = pl.when(pl.col("kind").is_in(("spot", "vol"))).then("name")
    table = factors.table.with_columns(underlying=of_an_underlying, moves=pl.Series(values))
    still = ~factors.is_ratio & (values == 0).all(axis=1)
    kinds = table["kind"].filter(~still).unique()
    return {
        "moves": table.filter(pl.col("kind").is_in(kinds.implode())),
        "columns": pl.DataFrame(columns),
        "cases": pl.concat(cases),
    }
