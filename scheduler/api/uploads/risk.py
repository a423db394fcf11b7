"""A risk job as it is uploaded."""

import numpy as np
import polars as pl

from pricing.catalogue import INSTRUMENTS
from pricing.instruments import TERMS, TERMS_OF
from pricing.rates.conventions import FREQUENCIES
from pricing.rates.dates import DAY_COUNT_NAMES
from pricing.rates.holdings import OPTIONS, SWAPS
from pricing.schedules import OF_A_CONTRACT
from riskengine.market.curves import bootstrap_of
from riskengine.tables import Tables
from scheduler.api.uploads.submission import Submission, check_chains, require_distinct
from scheduler.api.uploads.tables import (
    Currencies,
    Curve,
    CurveQuotes,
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
from scheduler.curves import CurveSettings
from scheduler.estimate.runs import LEAST_CLOSE
from scheduler.risk.admission import OF_A_CLOSE
from scheduler.risk.request import Close, RiskRequest
from scheduler.stage import PREVIOUS
from workers.risk.currencies import HOME, curves_by_currency
from workers.risk.moves import NODES, RECENT, STRESSED, TEST
from workers.risk.rates.desk import IN_RATES, RATE_TERMS


class RiskTables(Strictly):
    positions: Positions  # type: ignore[valid-type]
    market: Market  # type: ignore[valid-type]
    quotes: Quotes | None = None
    curve: Curve | None = None
    curve_quotes: CurveQuotes | None = None
    currencies: Currencies | None = None
    returns: Returns | None = None
    dates: Days | None = None
    other_moves: OtherMoves | None = None
    history: History | None = None
    previous_positions: Positions | None = None  # type: ignore[valid-type]
    previous_market: Market | None = None  # type: ignore[valid-type]
    previous_quotes: Quotes | None = None
    previous_curve: Curve | None = None
    previous_curve_quotes: CurveQuotes | None = None
    previous_currencies: Currencies | None = None


def _unused_terms(positions: pl.DataFrame) -> list[str]:
    held = set(positions["instrument"]) & TERMS_OF.keys()
    used = {term.name for name in held for term in TERMS_OF[name]}
    terms = dict.fromkeys((*TERMS, *OF_A_CONTRACT, *RATE_TERMS))
    return [name for name in terms if name not in used and not positions[name].count()]


def _check_rates(positions: pl.DataFrame) -> None:
    def of(*instruments: str) -> pl.Expr:
        return pl.col("instrument").is_in(instruments)

    maturity, expiry, start, right = map(pl.col, ("maturity", "expiry", "start", "right"))
    rules = {
        "its maturity, and an expiry that is earlier for an option and else the same": pl.when(of(*OPTIONS))
        .then(expiry < maturity)
        .otherwise(expiry == maturity),
        "a start before its maturity, and not before a swaption's expiry": start.is_null()
        | (start < maturity) & (~of("swaption") | (start >= expiry)),
        "its rate": of("zero_bond", "bond_option") | pl.col("rate").is_not_null(),
        "the right payer or receiver": ~of(*SWAPS, "swaption") | right.is_in(("payer", "receiver")),
        "a strike and the right call or put": ~of("bond_option")
        | right.is_in(("call", "put")) & (pl.col("strike") < 5),
        f"frequencies among {FREQUENCIES}": pl.all_horizontal(
            pl.col("frequency", "float_frequency").fill_null(1).is_in(list(map(float, FREQUENCIES)))
        ),
        f"a day_count among {DAY_COUNT_NAMES}": pl.col("day_count")
        .fill_null(DAY_COUNT_NAMES[0])
        .is_in(DAY_COUNT_NAMES),
    }
    for what, holds in rules.items():
        for position in positions.filter(IN_RATES, ~holds.fill_null(False))["id"]:
            raise ValueError(f"the position {position!r} needs {what}")


def _checked_curves(quotes: pl.DataFrame, close: Close) -> pl.DataFrame:
    quotes = quotes.with_columns(pl.col("currency").fill_null(HOME))
    for code, own in curves_by_currency(quotes).items():
        bootstrap_of(
            own, close.as_of, (close.of_currency(close.conventions, code) or CurveSettings()).settled()
        ).curve()
    return quotes if (quotes["currency"] != HOME).any() else quotes.drop("currency")


def _of_a_close(given: Tables, prefix: str, close: Close) -> Tables:
    tables = {name: given[prefix + name] for name in OF_A_CLOSE if prefix + name in given}
    require({"positions", "market"} <= tables.keys(), f"{prefix}close needs {prefix}positions and {prefix}market")
    positions = tables["positions"].with_columns(pl.col("book").fill_null(""))
    tables["positions"] = positions.drop(_unused_terms(positions))
    require(positions.height, "there are no positions")
    terms = positions.filter(pl.col("instrument").is_in(INSTRUMENTS)).select("right", "strike", "expiry")
    require(not terms["right"].is_in(("payer", "receiver")).any(), "only a swap or a swaption is a payer or a receiver")
    _check_rates(positions)
    if "curve_quotes" in tables:
        tables["curve_quotes"] = _checked_curves(tables["curve_quotes"], close)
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
        tables = _of_a_close(given, "", request)
        tables |= _of_a_close(given, PREVIOUS, request.previous_close) if request.previous_close else {}
        require(("currencies" in tables) <= bool(request.currency), "currencies need the request's currency")
        return tables | self._moves(given) | self._history(given) | super().frames()

    def _moves(self, given: Tables) -> Tables:
        returns, others, request = self.tables.returns, self.tables.other_moves, self.request
        together = (returns is None) == ("dates" not in given) == (not (request.var or request.episodes))
        require(together, "var, returns and dates go together")
        if returns is None:
            return {}
        dates = given["dates"].with_columns(pl.col("period").fill_null(RECENT))
        require(
            (others or returns.underlying) and len(returns.underlying) == len(returns.factors),
            "each underlying needs one list of factors",
        )
        self._check_dates(dates)
        tables = {
            "dates": dates,
            "returns": pl.DataFrame(
                {
                    "underlying": pl.Series(returns.underlying, dtype=pl.String),
                    "factors": _matrix(returns.factors, dates),
                }
            ),
        }
        if others:
            require(
                0 < len(others.kind) == len(others.name) == len(others.t) == len(others.moves), "other_moves is ragged"
            )
            table = pl.DataFrame({"kind": others.kind, "name": others.name, "t": pl.Series(others.t, dtype=pl.Float64)})
            table = tables["other_moves"] = table.with_columns(moves=_matrix(others.moves, dates))
            require(
                table.filter(kind="rate")["t"].is_in(list(NODES.values())).all(), f"the tenors are {', '.join(NODES)}"
            )
            require(
                not (table.filter(kind="fx")["moves"].to_numpy() <= 0).any(), "a factor on a currency is above zero"
            )
        has_rates = others is not None and "rate" in others.kind
        require(has_rates or "curve_quotes" not in given, "positions in rates need moves of rates")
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
    require({len(row) for row in rows} <= {dates.height}, "each list of factors must be as long as the window's dates")
    values = np.array(rows, float).reshape(len(rows), dates.height)
    for period in dates["period"].unique():
        own = (dates["period"] == period).to_numpy()
        values[np.ix_(np.isnan(values[:, own]).any(axis=1), own)] = np.nan
    return pl.Series(values)
