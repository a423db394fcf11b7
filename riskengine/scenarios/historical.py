"""Scenarios from past moves: the windows of VaR and of its backtest, and the stress tests that replay dates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from pricing.blas import one_blas_thread
from pricing.simulation.dependence import simulated
from riskengine.rows import Floats
from riskengine.scenarios.factors import Kind, as_factors, factors_of
from riskengine.scenarios.matrix import Scenarios, joined
from riskengine.scenarios.past import MOST_RATIO, RECENT, STRESSED, TEST, PastMoves
from riskengine.scenarios.settings import Windows
from riskengine.scenarios.stresses import one_test

# Sets of scenarios. A backtest meets the days of ACTUAL. The VaR of each comes from the days before it in REPLAY, or,
# if the window is rescaled for each day, from its own window in REPLAYS.
VAR, STRESSED_VAR, ACTUAL, REPLAY, REPLAYS = "var", "stressed", "actual", "replay", "replays"
VAR_WINDOW = "VaR"  # the window of all those but STRESSED_VAR
# With these weights, three quantiles of a filtered variance give about its mean (Pearson and Tukey).
VOLATILITY = {"vol_q05": 0.185, "vol": 0.63, "vol_q95": 0.185}
STALEST_STATE = "5d"

Sets = Mapping[str, tuple[slice, pl.Series | None]]  # for each set, its scenarios among some and their dates


class Past:
    """Past moves as arrays, from which scenarios are made.

    A spot or a currency with no row lacks a history. Volatilities and rates stand still only if none has any.
    """

    def __init__(self, past: PastMoves, currency: str, vol_decay: float = 0.0) -> None:
        given, kinds = as_factors(past.moves), list(Kind)
        # Random draws follow the order of the rows, so it is fixed.
        keys = [(kinds.index(kind), name != currency, name, t or 0) for kind, name, t in given]
        order = sorted(range(len(given)), key=keys.__getitem__)
        moving = dict.fromkeys([Kind.SPOT, Kind.FX, *past.kinds, *(factor.kind for factor in given)])
        others = [factor for kind in moving for factor in factors_of(kind, None)]
        self.factors, self.vol_decay = [*(given[row] for row in order), *others], vol_decay
        self._moves = np.full((len(self.factors), past.dates.height), np.nan)
        self._moves[: len(given)] = past.moves["moves"].to_numpy()[order] if given else np.nan
        self._dates = past.dates.with_row_index()
        self._is_ratio = np.array([factor.kind.is_ratio for factor in self.factors])
        self._is_spot = np.array([kind is Kind.SPOT and name is not None for kind, name, _ in self.factors])

    def episode(self, name: str) -> Scenarios:
        """The one scenario of a stress test that replays the move between two dates."""
        return self._marked(one_test(name, self.factors, self._period(TEST + name)[0], "history", self.vol_decay))

    def stressed(self, windows: Windows) -> Scenarios:
        """The scenarios of stressed VaR."""
        daily, days = self._period(STRESSED)
        sets = {STRESSED_VAR: (slice(None), days[windows.horizon - 1 :])}
        return self._scenarios(self._over(daily, windows.horizon), sets, window="stressed VaR")

    def recent(self, windows: Windows, seed: int = 0, states: pl.DataFrame | None = None) -> Scenarios:
        """The scenarios of VaR and of its backtest. Filtered VaR needs the `states` of a volatility filter."""
        daily, days = self._period(RECENT)
        if windows.method == "monte_carlo":
            drawn = self._simulated(daily[:, -windows.window :], windows, seed)
            return self._scenarios(drawn, {VAR: (slice(None), None)}, source="simulation")
        if windows.method == "plain":
            return joined(list(self._plain(daily, days, windows)))
        vols, spots = self._expected_volatilities(days, states), np.flatnonzero(self._is_spot)
        lacking = spots[np.isnan(vols).any(axis=1) & ~np.isnan(daily[spots, 0])]
        daily[lacking] = np.nan
        fault = "VaR leaves out the positions on {}, whose volatility is not known on all its days"
        warnings = tuple(fault.format(self.factors[row].name) for row in lacking)
        return replace(joined(list(self._filtered(daily, days, windows, vols))), warnings=warnings)

    def _period(self, name: str) -> tuple[Floats, pl.Series]:
        dates = self._dates.filter(period=name)
        return self._moves[:, dates["index"].to_numpy()], dates["date"]

    def _scenarios(self, moves: Floats, sets: Sets, window: str = VAR_WINDOW, source: str = "history") -> Scenarios:
        columns = np.arange(moves.shape[1])
        cases = pl.concat(
            pl.DataFrame({"set": name, "column": columns[chosen]}).with_columns(date=pl.lit(days, pl.Date))
            for name, (chosen, days) in sets.items()
        )
        return self._marked(Scenarios.of(self.factors, moves, cases, window, source, self.vol_decay))

    def _marked(self, scenarios: Scenarios) -> Scenarios:
        """Rates that stand still will do for an option on a spot, but would make a swap seem to have no risk."""
        lacks_rates = all(factor.kind is not Kind.RATE for factor in self.factors)
        return replace(scenarios, columns=scenarios.columns.with_columns(lacks_rates=lacks_rates))

    def _over(self, daily: Floats, days: int) -> Floats:
        """Every run of so many days as one move."""
        runs = sliding_window_view(daily, days, axis=1)
        return daily if days == 1 else np.where(self._is_ratio[:, None], runs.prod(axis=2), runs.sum(axis=2))

    def _plain(self, daily: Floats, days: pl.Series, windows: Windows) -> Iterator[Scenarios]:
        window, horizon, backtest = windows.window, windows.horizon, windows.backtest
        latest: Sets = {VAR: (slice(-window, None), days[-window:])}
        replay: Sets = (
            {REPLAY: (slice(None), None), ACTUAL: (slice(window, None), days[-backtest:])} if backtest else {}
        )
        if horizon == 1:  # VaR's window is then the end of the backtest's days
            yield self._scenarios(daily, {**latest, **replay})
            return
        yield self._scenarios(self._over(daily[:, 1 - window - horizon :], horizon), latest)
        if backtest:
            yield self._scenarios(daily[:, -window - backtest :], replay)

    def _filtered(self, daily: Floats, days: pl.Series, windows: Windows, vols: Floats) -> Iterator[Scenarios]:
        window, backtest, count = windows.window, windows.backtest, len(days)

        def rescaled(start: int, stop: int) -> Floats:
            """The days from start to stop, as if they had the volatility of the day after them."""
            moves = daily[:, start:stop].copy()
            spots = moves[self._is_spot] ** (vols[:, stop, None] / vols[:, start:stop])
            moves[self._is_spot] = spots.clip(1 / MOST_RATIO, MOST_RATIO)
            return moves

        latest = self._over(rescaled(count - window - windows.horizon + 1, count), windows.horizon)
        yield self._scenarios(latest, {VAR: (slice(None), days[-window:])}, source="filtered history")
        if backtest:
            replays = np.hstack([rescaled(day - window, day) for day in range(count - backtest, count)])
            yield self._scenarios(replays, {REPLAYS: (slice(None), None)}, source="filtered history")
            yield self._scenarios(daily[:, -backtest:], {ACTUAL: (slice(None), days[-backtest:])})

    def _simulated(self, daily: Floats, windows: Windows, seed: int) -> Floats:
        """Spots and currencies are modelled in logarithms. A factor with no history stays without."""
        known, moves = ~np.isnan(daily).any(axis=1), np.nan_to_num(daily)
        moves[self._is_ratio & known] = np.log(moves[self._is_ratio & known])
        with one_blas_thread():
            drawn = simulated(moves, windows.dependence, windows.scenarios, windows.horizon, seed % 2**53)
        drawn[self._is_ratio] = np.exp(drawn[self._is_ratio]).clip(1 / MOST_RATIO, MOST_RATIO)
        drawn[~known] = np.nan
        return drawn

    def _expected_volatilities(self, days: pl.Series, states: pl.DataFrame | None) -> Floats:
        """For each spot, the volatility that was expected for each day, and then that for the next.

        Each is from the last state before that day, and is NaN if there is none within a few days.
        """
        spots = [factor.name for factor, is_spot in zip(self.factors, self._is_spot, strict=True) if is_spot]
        if states is None or not spots:
            return np.full((len(spots), len(days) + 1), np.nan)
        variance = pl.sum_horizontal(weight * pl.col(name) ** 2 for name, weight in VOLATILITY.items())
        known = states.select("series", "date", expected=variance.sqrt()).sort("date")
        # The first return is from some day before its own, and each of the others from the day of the one before it.
        starts = pl.concat([days[:1].dt.offset_by("-1d"), days]).to_frame("date")
        wanted = pl.DataFrame({"series": spots}).join(starts, how="cross", maintain_order="left_right")
        found = wanted.join_asof(known, on="date", by="series", tolerance=STALEST_STATE, check_sortedness=False)
        vols = np.array(found["expected"].to_numpy(), float).reshape(len(spots), -1)
        # A filter has no state before its first day.
        vols[:, 0] = np.where(np.isnan(vols[:, 0]), vols[:, 1], vols[:, 0])
        return vols
