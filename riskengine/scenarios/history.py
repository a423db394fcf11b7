"""The past moves of factors, on the days that their histories share.

A factor whose history will not do for a period is named and has no moves in it. It is never taken to have stood still.
"""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from pricing.errors import some_of
from riskengine.rows import Floats
from riskengine.scenarios.factors import Kind
from riskengine.scenarios.levels import LONGEST_BREAK
from riskengine.scenarios.past import LARGEST_SHIFT, MOST_RATIO, RECENT, STRESSED, TEST, PastMoves
from riskengine.scenarios.settings import Dated, Windows
from riskengine.sections import KeyFault

SPLIT = 1.4  # a move by this factor, up or down, may be a split: three for two is 1.5
MOST_DAYS_A_RETURN = 2  # on average; trading days are 1.45 days apart
STALE_DAYS = 5  # of one unchanged close
FILTERED_DAYS = 2500  # that a volatility filter learns from, if the window needs no more

_SERIES, _FACTOR = ("kind", "series"), ("kind", "series", "t")
_date, _IS_SPOT = pl.col("date"), pl.col("kind") == "spot"
_IF_SPLIT = "if that is a split, give closes that are adjusted for it"
_WHOSE = {
    "spot": "the positions on {}, whose history",
    "vol": "the options on {}, whose history of volatility",
    "rate": "the options, bonds and swaps in {}, whose history of rates",
    "fx": "the positions in {}, whose history of exchange rates",
}


class Histories:
    """The levels of some factors up to a close. What it finds doubtful in them gathers in `warnings`."""

    def __init__(self, levels: pl.DataFrame, needed: Mapping[Kind, Sequence[str]], as_of: dt.date) -> None:
        """`needed` names, for each kind of factor that is to move, those that positions depend on."""
        self.as_of, self.warnings, self._kinds = as_of, list[str](), tuple(needed)
        rows = [(kind.value, name) for kind, names in needed.items() for name in names]
        self.needed = pl.DataFrame(rows, dict.fromkeys(_SERIES, pl.String), orient="row")
        # The kind of factor that the job cannot do without, and the key that gives it.
        self._main, self._key = (
            (_IS_SPOT, "history") if needed.get(Kind.SPOT) else (pl.col("kind") == "rate", "rate_history")
        )
        self.levels = levels.filter(_date <= as_of).join(self.needed, on=_SERIES, how="semi")

    def past_moves(self, windows: Windows | None, episodes: Mapping[str, Dated]) -> PastMoves:
        """The daily moves that these windows need, and one move across each episode."""
        periods = {}
        if windows:
            periods[RECENT] = self._recent(windows)
            if windows.stressed:
                periods[STRESSED] = self._stressed(windows.stressed, windows.horizon)
        periods |= {TEST + name: self._episode(name, episode) for name, episode in episodes.items()}
        tenors = self.levels.filter(kind="rate").select(_FACTOR).unique()
        factors = self.needed.join(tenors, on=_SERIES, how="left").sort(_FACTOR)
        moves = np.hstack([self._moves(factors, shared, days) for shared, days in periods.values()])
        dates = (days[1:].to_frame().with_columns(period=pl.lit(name)) for name, (_, days) in periods.items())
        table = factors.rename({"series": "name"}).with_columns(moves=pl.Series(moves))
        is_known = pl.Series(np.isfinite(moves).sum(axis=1) > 0)
        return PastMoves(table.filter(~_IS_SPOT | is_known), pl.concat(dates), self._kinds)

    def closes_to_filter(self, windows: Windows) -> pl.DataFrame:
        """series, date and close of the spots in VaR, from early enough for a filter to learn their volatility."""
        levels, days = self._recent(windows)
        closes = levels.filter(_IS_SPOT).sort("series", "date")
        left = pl.int_range(pl.len()).reverse().over("series")
        is_wanted = (left <= max(FILTERED_DAYS, windows.days + 250)) | (_date >= days[0])
        return closes.filter(is_wanted).select("series", "date", "close")

    def _leave_out(self, subject: str, series: pl.DataFrame, fault: str) -> None:
        for (kind,), own in sorted(series.partition_by("kind", as_dict=True).items()):
            self.warnings.append(f"{subject} leaves out {_WHOSE[kind].format(some_of(self._names(own)))} {fault}")

    def _names(self, series: pl.DataFrame) -> list[str]:
        return [name or "the report's currency" for name in series["series"]]

    def _passing(self, subject: str, series: pl.DataFrame, tests: Mapping[str, pl.Expr]) -> pl.DataFrame:
        self._leave_out(subject, self.needed.join(series, on=_SERIES, how="anti"), "has no closes")
        for fault, passes in tests.items():
            self._leave_out(subject, series.filter(~passes), fault)
            series = series.filter(passes)
        return self.levels.join(series.select(_SERIES), on=_SERIES, how="semi")

    def _by_series(self, **figures: pl.Expr) -> pl.DataFrame:
        once_a_day = self.levels.filter(pl.col("t").is_null() | (pl.col("t") == pl.col("t").min()))
        return once_a_day.group_by(_SERIES).agg(**figures)

    def _recent(self, var: Windows) -> tuple[pl.DataFrame, pl.Series]:
        as_of, count = self.as_of, var.days
        series = self._by_series(count=pl.len(), first=_date.top_k(count + 1).min(), last=_date.max())
        if (spots := series.filter(self._main)).is_empty():
            names = some_of(self._names(self.needed.filter(self._main)))
            raise KeyFault(self._key, f"there are no closes up to {as_of} for {names}")
        if (most := spots.select(pl.col("count").max()).item()) <= count:
            window = f"a window of {var.window:,} returns" + " with its backtest or horizon" * (count > var.window)
            cause = f"{window} needs {count + 1:,} closes up to {as_of}, but there are {most:,}"
            raise KeyFault(self._key, f"{cause}: give a longer history or a shorter window")
        tests = {
            f"has fewer than {count + 1:,} closes": pl.col("count") > count,
            "ends earlier than the others": pl.col("last") >= pl.col("last").filter(self._main).max() - LONGEST_BREAK,
            "is not daily": pl.col("last") - pl.col("first")
            <= LONGEST_BREAK + dt.timedelta(MOST_DAYS_A_RETURN * count),
        }
        if (usable := self._passing("VaR", series, tests)).filter(self._main).is_empty():
            raise KeyFault(self._key, f"the last {count + 1:,} closes are not those of every trading day")
        if len(days := _shared(usable).tail(count + 1)) <= count:
            cause = (
                f"the histories share only {len(days):,} days up to {as_of}, and a window of {count:,} needs one more"
            )
            raise KeyFault(self._key, f"{cause} than that")
        if as_of - days[-1] > LONGEST_BREAK:
            self.warnings.append(f"the history ends on {days[-1]}, so VaR lacks the days from then to {as_of}")
        self._remark_on_days(days, usable, "")
        return usable, days

    def _stressed(self, period: Dated, horizon: int) -> tuple[pl.DataFrame, pl.Series]:
        assert period.start and period.end
        inside = _date.filter(_date.is_between(period.start, period.end))
        series = self._by_series(first=inside.min(), last=inside.max(), count=inside.len())
        covers = (pl.col("first") <= period.start + LONGEST_BREAK) & (pl.col("last") >= period.end - LONGEST_BREAK)
        daily = pl.col("count") >= ((period.end - period.start) - LONGEST_BREAK).days / MOST_DAYS_A_RETURN
        tests = {"does not cover those dates": covers.fill_null(False), "is not daily then": daily}
        usable = self._passing("stressed VaR", series, tests)
        shared = _shared(usable)
        days = shared.filter(shared.is_between(period.start - LONGEST_BREAK, period.end))
        days = days[max(int((days < period.start).sum()) - 1, 0) :]
        if usable.filter(self._main).is_empty() or len(days) <= horizon:
            raise KeyFault("var.stressed", f"the histories have too few days from {period.start} to {period.end}")
        self._remark_on_days(days, usable.filter(_date <= period.end), " of the stressed window")
        return usable, days

    def _episode(self, name: str, period: Dated) -> tuple[pl.DataFrame, pl.Series]:
        """One move, between each factor's own last closes up to the two dates."""
        assert period.start and period.end
        ends = [
            levels.filter(_date.is_between(day - LONGEST_BREAK, day))
            .sort("date")
            .unique(_FACTOR, keep="last")
            .with_columns(date=pl.lit(day))
            # With one close for both dates, a factor would seem to have stood still.
            for day, levels in ((period.start, self.levels), (period.end, self.levels.filter(_date > period.start)))
        ]
        both = pl.concat(ends).filter(pl.len().over(_FACTOR) == 2)
        if both.filter(self._main).is_empty():
            raise KeyFault(f"stress_tests.{name}", f"no history has closes on {period.start} and {period.end}")
        self._leave_out(
            f"the stress test {name!r}", self.needed.join(both, on=_SERIES, how="anti"), "lacks those dates"
        )
        self._remark_on_splits(name, period.start, period.end)
        return both, pl.Series("date", [period.start, period.end])

    def _remark_on_splits(self, name: str, start: dt.date, end: dt.date) -> None:
        """A whole episode may halve a price, so it is each of its days that is looked at."""
        closes = self.levels.filter(_IS_SPOT, _date.is_between(start - LONGEST_BREAK, end)).sort("series", "date")
        days = closes.with_columns(factor=(pl.col("close") / pl.col("close").shift()).over("series"))
        jumps = days.filter(_date > start, ~pl.col("factor").is_between(1 / SPLIT, SPLIT))
        for series, day, factor in jumps.select("series", "date", "factor").head(1).rows():
            move = f"in the stress test {name!r}, {series} moves by a factor of {factor:.3g} on {day}"
            self.warnings.append(f"{move}; {_IF_SPLIT}")

    def _moves(self, factors: pl.DataFrame, levels: pl.DataFrame, days: pl.Series) -> Floats:
        shared = levels.filter(_date.is_in(days.implode()))
        shared = shared.join(factors.with_row_index(), on=_FACTOR, nulls_equal=True).sort("index", "date")
        closes = np.full((factors.height, len(days)), np.nan)
        closes[shared["index"].gather_every(len(days)).to_numpy()] = shared["close"].to_numpy().reshape(-1, len(days))
        is_ratio = factors["kind"].is_in(("spot", "fx")).to_numpy()
        with np.errstate(all="ignore"):
            moves = np.where(is_ratio[:, None], closes[:, 1:] / closes[:, :-1], np.diff(closes))
        if is_ratio.any():
            self._check_moves(factors["series"].filter(is_ratio), days[1:], moves[is_ratio])
        if (np.abs(moves[~is_ratio]) > LARGEST_SHIFT).any():
            raise KeyFault("vol_history", "a volatility or a rate moves by over 1,000 points")
        return moves

    def _remark_on_days(self, days: pl.Series, levels: pl.DataFrame, which: str) -> None:
        warnings, breaks = self.warnings, days.diff()
        if dropped := levels.filter(_date >= days[0])["date"].n_unique() - len(days):
            warnings.append(
                f"{dropped:,} of the days{which} are not in every history, so some returns span several days"
            )
        if (longest := breaks.arg_max()) and breaks[longest] > LONGEST_BREAK + dt.timedelta(2):
            warnings.append(f"the history has a gap: the return of {days[longest]} spans {breaks[longest].days} days")

    def _check_moves(self, names: pl.Series, days: pl.Series, factors: Floats) -> None:
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(np.maximum(factors, 1 / factors), nan=1)
        series, day = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
        move = f"{names[series]} moves by a factor of {factors[series, day]:.3g} on {days[day]}"
        if sizes[series, day] > MOST_RATIO:
            raise KeyFault("history", f"{move}, which cannot be a return")
        if len(days) == 1:
            return
        if jumpy := set(names.filter(sizes.max(axis=1) > SPLIT)):
            others = f" (so do {some_of(jumpy - {names[series]})})" * (len(jumpy) > 1)
            self.warnings.append(f"{move}{others}; {_IF_SPLIT}")
        still = np.lib.stride_tricks.sliding_window_view(factors == 1, min(STALE_DAYS, len(days)), axis=1).all(axis=2)
        if len(days) >= STALE_DAYS and len(stale := np.argwhere(still)):
            cause = f"the closes of {some_of(set(names.gather(stale[:, 0])))} stand still for {STALE_DAYS} days or more"
            self.warnings.append(f"{cause}, first from {days[int(stale[0, 1])]}: they may be stale")


def _shared(levels: pl.DataFrame) -> pl.Series:
    counts = levels.group_by("date").len().sort("date")
    return counts.filter(pl.col("len") == levels.n_unique(_FACTOR))["date"]
