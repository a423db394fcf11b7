"""A risk job as it is uploaded."""

import numpy as np
import polars as pl

from pricing.catalogue import INSTRUMENTS
from pricing.instruments import TERMS, TERMS_OF
from pricing.schedules import OF_A_CONTRACT
from scheduler.api.tables import (
    Currencies,
    Curve,
    Days,
    History,
    Market,
    OtherMoves,
    Positions,
    Quotes,
    Returns,
    Strictly,
    Table,
    require,
)
from scheduler.api.upload import Submission, check_chains, require_distinct
from scheduler.estimate.runs import LEAST_CLOSE
from scheduler.risk.admission import OF_A_CLOSE
from scheduler.risk.request import RiskRequest
from scheduler.stage import PREVIOUS
from workers.risk.moves import RECENT, STRESSED, TENORS, TEST
from workers.rows import Tables


class RiskTables(Strictly):
    positions: Positions  # type: ignore[valid-type]
    market: Market  # type: ignore[valid-type]
    quotes: Quotes | None = None
    curve: Curve | None = None
    currencies: Currencies | None = None
    returns: Returns | None = None
    dates: Days | None = None
    other_moves: OtherMoves | None = None
    history: History | None = None
    previous_positions: Positions | None = None  # type: ignore[valid-type]
    previous_market: Market | None = None  # type: ignore[valid-type]
    previous_quotes: Quotes | None = None
    previous_curve: Curve | None = None
    previous_currencies: Currencies | None = None


def _unused_terms(positions: pl.DataFrame) -> list[str]:
    held = set(positions["instrument"]) & TERMS_OF.keys()
    used = {term.name for name in held for term in TERMS_OF[name]}
    return [name for name in (*TERMS, *OF_A_CONTRACT) if name not in used and not positions[name].count()]


def _of_a_close(given: Tables, prefix: str) -> Tables:
    tables = {name: given[prefix + name] for name in OF_A_CLOSE if prefix + name in given}
    require({"positions", "market"} <= tables.keys(), f"{prefix}close needs {prefix}positions and {prefix}market")
    positions = tables["positions"].with_columns(pl.col("book").fill_null(""))
    tables["positions"] = positions.drop(_unused_terms(positions))
    require(positions.height, "there are no positions")
    terms = positions.filter(pl.col("instrument").is_in(INSTRUMENTS)).select("right", "strike", "expiry")
    require(terms.height == terms.drop_nulls().height, "every option needs its right, strike and expiry")
    require_distinct(tables, "positions", "id")
    require_distinct(tables, "currencies", "underlying")
    require_distinct(tables, "quotes", "underlying", "root", "expiry", "strike", "right")
    check_chains(tables)
    return {prefix + name: table for name, table in tables.items()}


class RiskSubmission(Submission):
    request: RiskRequest
    tables: RiskTables

    def frames(self) -> Tables:
        given, request = {name: table.frame() for name, table in self.tables if isinstance(table, Table)}, self.request
        require(not (request.previous and request.previous_close), "give previous or previous_close, and not both")
        tables = _of_a_close(given, "") | (_of_a_close(given, PREVIOUS) if request.previous_close else {})
        require(("currencies" in tables) <= bool(request.currency), "currencies need the request's currency")
        return tables | self._moves(given) | self._history(given) | super().frames()

    def _moves(self, given: Tables) -> Tables:
        returns, others, request = self.tables.returns, self.tables.other_moves, self.request
        together = (returns is None) == ("dates" not in given) == (not (request.var or request.episodes))
        require(together, "var, returns and dates go together")
        if returns is None:
            return {}
        dates = given["dates"].with_columns(pl.col("period").fill_null(RECENT))
        require(0 < len(returns.underlying) == len(returns.factors), "each underlying needs one list of factors")
        self._check_dates(dates)
        tables = {
            "dates": dates,
            "returns": pl.DataFrame({"underlying": returns.underlying, "factors": _matrix(returns.factors, dates)}),
        }
        if others:
            require(
                0 < len(others.kind) == len(others.name) == len(others.t) == len(others.moves), "other_moves is ragged"
            )
            table = pl.DataFrame({"kind": others.kind, "name": others.name, "t": pl.Series(others.t, dtype=pl.Float64)})
            table = tables["other_moves"] = table.with_columns(moves=_matrix(others.moves, dates))
            require(
                table.filter(kind="rate")["t"].is_in(list(TENORS.values())).all(), f"the tenors are {', '.join(TENORS)}"
            )
            require(
                not (table.filter(kind="fx")["moves"].to_numpy() <= 0).any(), "a factor on a currency is above zero"
            )
        require_distinct(tables, "returns", "underlying")
        require_distinct(tables, "other_moves", "kind", "name", "t")
        return tables

    def _check_dates(self, dates: pl.DataFrame) -> None:
        var, counts = self.request.var, dict(dates["period"].value_counts().rows())
        wanted = {TEST + name: 1 for name in self.request.episodes} | ({RECENT: var.days} if var else {})
        if var and var.stressed:
            wanted[STRESSED] = max(counts.get(STRESSED, 0), var.horizon)
        require(counts == wanted, "the dates must be as long as the window and what else the request needs of them")
        require(
            dates.select((pl.col("date") <= self.request.as_of).all()).item(), "no return may be of a day after as_of"
        )

    def _history(self, given: Tables) -> Tables:
        var = self.request.var
        needed = bool(var and var.method == "filtered" and not var.estimate)
        require(
            needed == ("history" in given), "a history is for filtered VaR with no earlier estimate, which needs one"
        )
        if not needed:
            return {}
        history = given["history"].drop_nulls().sort("series", "date")
        require(
            history.height and history["close"].is_between(LEAST_CLOSE, 1 / LEAST_CLOSE).all(),
            "the history needs closes",
        )
        require_distinct({"history": history}, "history", "series", "date")
        return {"history": history}


def _matrix(rows: list[list[float | None]], dates: pl.DataFrame) -> pl.Series:
    """A row that lacks any move of a period lacks them all."""
    require({len(row) for row in rows} == {dates.height}, "each list of factors must be as long as the window's dates")
    values = np.array(rows, float)
    for period in dates["period"].unique():
        own = (dates["period"] == period).to_numpy()
        values[np.ix_(np.isnan(values[:, own]).any(axis=1), own)] = np.nan
    return pl.Series(values)
