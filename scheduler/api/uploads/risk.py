"""A risk job as it is uploaded. Its tables are those that the engine declares."""

from typing import Any

import polars as pl
import pydantic

from pricing.instruments import TERMS_OF
from riskengine.market.tables import CURRENCIES, CURVE_QUOTES, FIXINGS, QUOTES, RATE_OPTIONS, UNDERLYINGS
from riskengine.portfolio import MARKET_INPUTS, POSITIONS, TERMS
from riskengine.scenarios.past import DATES
from riskengine.tables import Tables, with_all
from scheduler.api.uploads.forms import Form, Strictly, check, form, require
from scheduler.api.uploads.past import Days, OtherMoves, Returns, checked_past
from scheduler.api.uploads.submission import Submission, check_chains, require_distinct
from scheduler.api.uploads.tables import Curve, CurveQuotes, History
from scheduler.estimate.runs import LEAST_CLOSE
from scheduler.risk.close import OF_A_CLOSE
from scheduler.risk.request import Close, RiskRequest
from scheduler.stage import PREVIOUS

_REQUIRED = (POSITIONS.name, UNDERLYINGS.name)
_SHARED = {shared.declared.name: shared for shared in (Curve, CurveQuotes)}
_FORMS = {
    table.name: _SHARED.get(table.name) or form(table, f"Risk{table.name.title().replace('_', '')}")
    for table in (POSITIONS, *MARKET_INPUTS)
}


class _Histories(Strictly):
    returns: Returns | None = None
    dates: Days | None = None
    other_moves: OtherMoves | None = None
    history: History | None = None


_fields: dict[str, Any] = {
    name: (one, ...) if name in _REQUIRED else (one | None, None) for name, one in _FORMS.items()
}
_fields |= {PREVIOUS + name: (one | None, None) for name, one in _FORMS.items()}
RiskTables = pydantic.create_model("RiskTables", __base__=_Histories, **_fields)


def _with_their_terms(positions: pl.DataFrame) -> pl.DataFrame:
    """With a column for each term that some position fills, or that one of its options may have."""
    wanted = {term.name for name in positions["instrument"].unique() for term in TERMS_OF.get(name, ())}
    positions = with_all(positions, TERMS)
    return positions.drop(term.name for term in TERMS if term.name not in wanted and not positions[term.name].count())


def _of_a_close(given: Tables, prefix: str, close: Close) -> Tables:
    tables = {name: given[prefix + name] for name in OF_A_CLOSE if prefix + name in given}
    require(tables.keys() >= set(_REQUIRED), f"{prefix}close needs {prefix}positions and {prefix}market")
    require((positions := tables[POSITIONS.name]).height, "there are no positions")
    tables[POSITIONS.name] = _with_their_terms(positions).with_columns(pl.col("book").fill_null(""))
    require_distinct(tables, QUOTES.name, "underlying", "root", "expiry", "strike", "right")
    check_chains(tables)
    market = close.market_of(tables)
    for table in (FIXINGS, RATE_OPTIONS):  # again, now that an empty currency has become the report's
        check(table, prefix + table.name, market[table])
    for bootstrap in market.bootstraps.values():
        bootstrap.curve()  # which raises if the quotes make none
    return {prefix + name: table for name, table in tables.items()}


class RiskSubmission(Submission):
    """A risk job's request, with the tables of its close, of any previous close, and of the past."""

    request: RiskRequest
    tables: RiskTables  # type: ignore[valid-type]

    def frames(self) -> Tables:
        forms: _Histories = self.tables
        given, request = {name: table.frame(name) for name, table in forms if isinstance(table, Form)}, self.request
        require(not (request.previous and request.previous_close), "give previous or previous_close, and not both")
        tables = _of_a_close(given, "", request)
        tables |= _of_a_close(given, PREVIOUS, request.previous_close) if request.previous_close else {}
        require((CURRENCIES.name in tables) <= bool(request.currency), "currencies need the request's currency")
        together = (forms.returns is None) == (DATES.name not in given) == (not (request.var or request.episodes))
        require(together, "var, returns and dates go together")
        if forms.returns:
            tables |= checked_past(request, given[DATES.name], forms.returns, forms.other_moves)
            has_rates = forms.other_moves and "rate" in forms.other_moves.kind
            require(has_rates or CURVE_QUOTES.name not in given, "positions in rates need moves of rates")
        return tables | self._history(given) | super().frames()

    def _history(self, given: Tables) -> Tables:
        is_needed = bool(self.request.var and self.request.var.runs_a_filter)
        require(
            is_needed == ("history" in given), "a history is for filtered VaR with no earlier estimate, which needs one"
        )
        if not is_needed:
            return {}
        history = given["history"].drop_nulls().sort("series", "date")
        require(
            history.height and history["close"].is_between(LEAST_CLOSE, 1 / LEAST_CLOSE).all(),
            "the history needs closes",
        )
        require_distinct({"history": history}, "history", "series", "date")
        return {"history": history}
