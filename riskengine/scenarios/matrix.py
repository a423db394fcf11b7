"""Scenarios: a matrix of moves, with a row for each factor and a column for each scenario."""

import datetime as dt
import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from pricing.costs import Workload
from riskengine.display import Shown, counted
from riskengine.market.snapshot import Market
from riskengine.rows import Floats, Mask, Rows, places
from riskengine.scenarios.factors import FACTORS, Factor, Kind, as_factors, as_table, factors_of
from riskengine.sections import KeyFault
from riskengine.tables import Table, count, date, flag, number, text

SPOTS_ALONE = 0  # the ladder of the scenarios that move no volatility and no rate

COLUMNS = Table(
    "columns",
    "A row for each scenario.",
    (
        text("window", meaning="What it is part of. A factor that lacks a history lacks it for a whole window"),
        text("source", meaning="Where its moves come from, such as a history or a stress"),
        count("ladder", meaning="Scenarios with the same number move volatilities and rates alike, so share a solve"),
        number("vol_decay", meaning="The power by which its moves of volatility fade with an option's time"),
        flag("lacks_rates", meaning="Whether it comes from histories that have no rates among them"),
    ),
)
CASES = Table(
    "cases",
    "What the scenarios are for. One scenario may be in several sets, such as VaR's window and its backtest.",
    (
        text("set", meaning="The set, by which a measure asks for its scenarios"),
        count("column", meaning="The scenario's place in the matrix"),
        date("date", meaning="The day on which a historical move ended"),
        text("scenario", meaning="The name of a stress test"),
        number("spot_shift", meaning="The relative move of every spot in the stress grid"),
        number("vol_shift", meaning="The move of every volatility in the stress grid"),
    ),
)


class Moves(NamedTuple):
    """The moves of one kind of factor for some positions: `values[row[i]]` has those of position i in each scenario."""

    values: Floats
    row: Rows

    def of(self, positions: Rows, columns: Rows | slice = slice(None)) -> Floats:
        """A row for each of these positions, and a column for each of these scenarios."""
        return self.values[:, columns][self.row[positions]]


@dataclass(frozen=True, eq=False)
class LaterClose:
    """The positions and the market of a later day. A position's row may hold levels too, such as its own volatility."""

    positions: pl.DataFrame
    market: Market


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Shown):
    """The moves of every risk factor in each of some scenarios. Add two to have the scenarios of both.

    `moves` has a row for each factor, with its moves in every scenario under `moves`. They are NaN throughout a window
    for which the factor has no history. A factor with no row takes that of its kind with no name, or else stands still.

    With a `later` close, a move of 1 takes a factor to its level there, and one of 0 leaves it.

    Where they are known, `as_of` is the close up to which histories were read, and `currency` is that of the report.
    """

    moves: pl.DataFrame
    columns: pl.DataFrame
    cases: pl.DataFrame
    later: LaterClose | None = None
    within: "Within | None" = None
    warnings: tuple[str, ...] = ()
    as_of: dt.date | None = None
    currency: str | None = None

    @classmethod
    def none(cls) -> Self:
        """No scenarios at all."""
        return cls(FACTORS.empty(), COLUMNS.empty(), CASES.empty())

    @classmethod
    def of(
        cls,
        factors: Sequence[Factor],
        moves: Floats,
        cases: pl.DataFrame,
        window: str,
        source: str,
        vol_decay: float = 0.0,
        ladders: Rows | None = None,
    ) -> Self:
        """The scenarios of one window, from a row of moves for each factor.

        By default, those that move a volatility or a rate are on no ladder, and so each needs a price of its own.
        """
        if ladders is None:
            needs_a_solve = np.array([factor.kind in (Kind.VOL, Kind.RATE) for factor in factors], bool)
            is_moved = pl.Series(np.nan_to_num(moves[needs_a_solve]).any(axis=0))
            columns = pl.select(ladder=pl.when(~is_moved).then(SPOTS_ALONE))
        else:
            columns = pl.DataFrame({"ladder": ladders})
        columns = columns.with_columns(window=pl.lit(window), source=pl.lit(source), vol_decay=vol_decay)
        return cls(_with_moves(as_table(factors), moves), COLUMNS.conformed(columns), CASES.conformed(cases))

    def __len__(self) -> int:
        return self.columns.height

    def __add__(self, other: "Scenarios") -> "Scenarios":
        return joined([self, other])

    def check(self, market: Market) -> None:
        """Refuse a market that they do not suit. Those of an earlier day suit a later one."""
        if self.as_of and self.as_of > market.as_of:
            raise KeyFault("scenarios", f"their histories run up to {self.as_of}, which is after {market.as_of}")
        if self.currency not in (None, market.currency):
            made, given = (code or "no currency" for code in (self.currency, market.currency))
            raise KeyFault("scenarios", f"they were made for a report in {made}, and this one is in {given}")

    def in_set(self, name: str) -> pl.DataFrame:
        """The cases of one set, in their order."""
        return self.cases.filter(set=name)

    @functools.cached_property
    def windows(self) -> list[str]:
        """The names of its windows, in the order of their first scenarios."""
        return self.columns["window"].unique(maintain_order=True).to_list()

    @functools.cached_property
    def window_of(self) -> Rows:
        """For each scenario, the place of its window among `windows`."""
        return self.columns["window"].cast(pl.Enum(self.windows)).to_physical().to_numpy().astype(np.int64)

    def workload(self, greeks: bool) -> Workload:
        """What these scenarios ask of a position."""
        ladder, whole = self.columns["ladder"], self.within.scenarios if self.within else self
        windows = tuple(len(columns) for columns in whole.off_ladders())
        return Workload(greeks, ladder.filter(ladder != SPOTS_ALONE).n_unique(), ladder.count(), windows)

    def ladders(self) -> Iterator[tuple[int, Rows]]:
        """Each ladder with its scenarios."""
        groups = self.columns.select("ladder").with_row_index().drop_nulls().group_by("ladder", maintain_order=True)
        return ((ladder, np.array(columns, np.int64)) for ladder, columns in groups.agg("index").rows())

    def off_ladders(self) -> Iterator[Rows]:
        """For each window that has any, the scenarios that are on no ladder."""
        columns = np.flatnonzero(self.columns["ladder"].is_null().to_numpy())
        return (columns[self.window_of[columns] == window] for window in np.unique(self.window_of[columns]))

    def moving(self, kind: Kind) -> bool:
        """Whether any factor of this kind may move."""
        return any(factor.kind is kind for factor in self._row_of)

    def without_rates(self) -> Rows:
        """The places of the windows that come from histories with no rates among them."""
        return np.unique(self.window_of[self.columns["lacks_rates"].fill_null(False).to_numpy()])

    def kinds_moved(self, column: int) -> set[Kind]:
        """The kinds of factor that move in one scenario."""
        return {factor.kind for factor, row in self._row_of.items() if self._matrix[row, column] != factor.kind.no_move}

    def of_factors(self, factors: Sequence[Factor]) -> Floats:
        """A row of moves for each factor. Where it has no history it stands still; `lacking` tells where that is."""
        moves = self._given(factors)
        return np.where(np.isnan(moves), np.array([factor.kind.no_move for factor in factors])[:, None], moves)

    def of_positions(self, kind: Kind, positions: pl.DataFrame) -> Moves:
        """The moves of each position's factor, for a kind of which a position has one."""
        names, row = places(positions[kind.goes_by])
        return Moves(self.of_factors([Factor(kind, name) for name in names]), row)

    def lacking(self, kind: Kind, positions: pl.DataFrame) -> Mask:
        """For each position and window, whether one of its factors of this kind has no history."""
        (names, row), firsts = places(positions[kind.goes_by]), np.unique(self.window_of, return_index=True)[1]
        moves = self._given([factor for name in names for factor in factors_of(kind, name)], firsts)
        by_name = np.isnan(moves).reshape(len(names), len(factors_of(kind, None)), len(firsts))
        return np.asarray(by_name.any(axis=1))[row]

    def take(self, columns: Rows) -> Self:
        """Just these scenarios, in this order and in no set."""
        moves = _with_moves(self.moves, self._matrix[:, columns])
        return replace(self, moves=moves, columns=self.columns[columns], cases=CASES.empty(), within=None)

    def take_within_windows(self, columns: Rows) -> Self:
        """The same, but knowing the other scenarios of their windows that are on no ladder."""
        windows = [own for own in self.off_ladders() if np.isin(own, columns).any()]
        if not windows:
            return self.take(columns)
        kept = np.union1d(np.concatenate(windows), columns)
        return replace(
            self.take(columns), within=Within(self.take(kept), tuple(np.searchsorted(kept, columns).tolist()))
        )

    def only(self, underlyings: Collection[str], currencies: Collection[str]) -> Self:
        """The same scenarios in no set, with just the factors of these underlyings and currencies."""
        name, of_an_underlying = pl.col("name"), pl.col("kind").is_in([Kind.SPOT, Kind.VOL])
        is_wanted = (
            pl.when(of_an_underlying).then(name.is_in(list(underlyings))).otherwise(name.is_in(list(currencies)))
        )
        within = self.within and replace(self.within, scenarios=self.within.scenarios.only(underlyings, currencies))
        moves = self.moves.filter(name.is_null() | is_wanted)
        return replace(self, moves=moves, cases=CASES.empty(), within=within, warnings=())

    def without_moves(self) -> Self:
        """What the scenarios are for, which is all that is needed to read a P&L that was made in them."""
        return replace(self, moves=FACTORS.empty(), warnings=())

    @functools.cached_property
    def _matrix(self) -> Floats:
        return self.moves["moves"].to_numpy() if self.moves.height and len(self) else np.empty((0, len(self)))

    @functools.cached_property
    def _row_of(self) -> Mapping[Factor, int]:
        return {factor: row for row, factor in enumerate(as_factors(self.moves))}

    def _given(self, factors: Sequence[Factor], columns: Rows | slice = slice(None)) -> Floats:
        """A row of moves for each factor, with NaN where it has no history."""
        matrix = self._matrix[:, columns]
        moves = np.empty((len(factors), matrix.shape[1]))
        for place, factor in enumerate(factors):
            row = self._row_of.get(factor, self._row_of.get(factor._replace(name=None)))
            moves[place] = factor.kind.no_move if row is None else matrix[row]
        return moves

    def _headline(self) -> str:
        return counted(len(self), "scenario")

    def _shown(self) -> Mapping[str, pl.DataFrame]:
        kinds = np.array([factor.kind for factor in self._row_of], object)
        is_still = np.isnan(self._matrix) | (self._matrix == np.array([kind.no_move for kind in kinds])[:, None])
        moved = [kinds[~is_still[:, self.window_of == place].all(axis=1)] for place in range(len(self.windows))]
        windows = self.columns.group_by("window", maintain_order=True).agg(pl.col("source").first(), scenarios=pl.len())
        return {"Windows": windows.with_columns(moving=pl.Series([", ".join(dict.fromkeys(own)) for own in moved]))}


@dataclass(frozen=True, eq=False)
class Within:
    """The scenarios that some were taken from, and their places among those.

    An option's gains are interpolated over a whole window, so it takes the window to give the same gains again.
    """

    scenarios: Scenarios
    columns: tuple[int, ...]


def joined(parts: Sequence[Scenarios]) -> Scenarios:
    """The scenarios of all the parts, one after the other."""
    warnings = tuple(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if len(parts := [part for part in parts if len(part)]) < 2:
        return replace(parts[0] if parts else Scenarios.none(), warnings=warnings)
    _check_apart(parts)
    as_of = max((part.as_of for part in parts if part.as_of), default=None)
    currency = next((part.currency for part in parts if part.currency is not None), None)
    factors = list(dict.fromkeys(factor for part in parts for factor in part._row_of))
    columns, cases, start, last_ladder = [], [], 0, SPOTS_ALONE
    for part in parts:
        ladder = pl.col("ladder")
        columns.append(part.columns.with_columns(ladder + (ladder != SPOTS_ALONE) * last_ladder))
        cases.append(part.cases.with_columns(pl.col("column") + start))
        start, last_ladder = start + len(part), max(last_ladder, columns[-1].select(ladder.max()).item() or 0)
    moves = _with_moves(as_table(factors), np.hstack([part._given(factors) for part in parts]))
    return Scenarios(moves, pl.concat(columns), pl.concat(cases), warnings=warnings, as_of=as_of, currency=currency)


def _check_apart(parts: Sequence[Scenarios]) -> None:
    """Two windows of one name would be pooled into one VaR, or reported as one stress test."""
    if len(codes := {part.currency or "no currency" for part in parts if part.currency is not None}) > 1:
        raise ValueError(f"these scenarios were made for reports in {' and '.join(sorted(codes))}: make both for one")
    cases = pl.concat(
        part.cases.select("set", "scenario", window=part.columns["window"].gather(part.cases["column"])).unique()
        for part in parts
    )
    for window in cases.filter(pl.struct("set", "scenario").is_duplicated())["window"].sort().head(1):
        advice = ", or make one with var=False to add just its stresses" * window.endswith("VaR")
        raise ValueError(f"both have the scenarios of {window}: calculate each by itself{advice}")


def _with_moves(factors: pl.DataFrame, moves: Floats) -> pl.DataFrame:
    factors = factors.select(Factor._fields)
    return factors.with_columns(moves=pl.Series(np.ascontiguousarray(moves))) if moves.size else factors.clear()
