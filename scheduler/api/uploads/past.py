"""The past moves that a risk job uploads for its VaR and its dated stress tests."""

from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field

from riskengine.market.curves import NODES
from riskengine.scenarios.past import DATES, LARGEST_SHIFT, MOST_RATIO, RECENT, STRESSED, TEST
from riskengine.tables import Tables
from scheduler.api.uploads.forms import FIRST_FAULT, Label, Name, Numbers, Strictly, Texts, form, require
from scheduler.api.uploads.submission import require_distinct
from scheduler.risk.request import RiskRequest

Days = form(DATES, "Days")


class Returns(Strictly):
    """For each underlying, each day's close over the one before it, oldest first."""

    underlying: Texts[Name]
    factors: Annotated[list[Numbers[Annotated[float, Field(ge=1 / MOST_RATIO, le=MOST_RATIO)] | None]], FIRST_FAULT]

    def frame(self, dates: pl.DataFrame) -> pl.DataFrame:
        """The checked table, with a move for each of these dates."""
        require(len(self.underlying) == len(self.factors), "each underlying needs one list of factors")
        underlyings = pl.Series(self.underlying, dtype=pl.String)
        return pl.DataFrame({"underlying": underlyings, "factors": _matrix(self.factors, dates)})


class OtherMoves(Strictly):
    """Shifts of an underlying's volatility or a currency's rate to the tenor t, and factors on a currency's price."""

    kind: Texts[Literal["vol", "rate", "fx"]]
    name: Texts[Label]
    t: Numbers[Annotated[float, Field(gt=0)] | None]
    moves: Annotated[list[Numbers[Annotated[float, Field(ge=-LARGEST_SHIFT, le=MOST_RATIO)] | None]], FIRST_FAULT]

    def frame(self, dates: pl.DataFrame) -> pl.DataFrame:
        """The checked table, with a move for each of these dates."""
        require(0 < len(self.kind) == len(self.name) == len(self.t) == len(self.moves), "other_moves is ragged")
        table = pl.DataFrame({"kind": self.kind, "name": self.name, "t": pl.Series(self.t, dtype=pl.Float64)})
        table = table.with_columns(moves=_matrix(self.moves, dates))
        require(table.filter(kind="rate")["t"].is_in(list(NODES.values())).all(), f"the tenors are {', '.join(NODES)}")
        require(not (table.filter(kind="fx")["moves"].to_numpy() <= 0).any(), "a factor on a currency is above zero")
        return table


def checked_past(request: RiskRequest, dates: pl.DataFrame, returns: Returns, others: OtherMoves | None) -> Tables:
    """The tables of past moves, which must be just those that the request needs."""
    dates = dates.with_columns(pl.col("period").fill_null(RECENT))
    require(others or returns.underlying, "each underlying needs one list of factors")
    _check_dates(request, dates)
    tables = {DATES.name: dates, "returns": returns.frame(dates)} | (
        {"other_moves": others.frame(dates)} if others else {}
    )
    require_distinct(tables, "returns", "underlying")
    require_distinct(tables, "other_moves", "kind", "name", "t")
    return tables


def _check_dates(request: RiskRequest, dates: pl.DataFrame) -> None:
    var, counts = request.var, dict(dates["period"].value_counts().rows())
    wanted = {TEST + name: 1 for name in request.episodes} | ({RECENT: var.days} if var else {})
    if var and var.stressed:
        wanted[STRESSED] = max(counts.get(STRESSED, 0), var.horizon)
    require(counts == wanted, "the dates must be as long as the window and what else the request needs of them")
    require((dates["date"] <= request.as_of).all(), "no return may be of a day after as_of")


def _matrix(rows: list[list[float | None]], dates: pl.DataFrame) -> pl.Series:
    """A row that lacks any move of a period lacks them all."""
    require({len(row) for row in rows} <= {dates.height}, "each list of factors must be as long as the window's dates")
    values = np.array(rows, float).reshape(len(rows), dates.height)
    for period in dates["period"].unique():
        own = (dates["period"] == period).to_numpy()
        values[np.ix_(np.isnan(values[:, own]).any(axis=1), own)] = np.nan
    return pl.Series(values)
