"""The tables of a risk job."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from closebell.formats import dated
from closebell.jobs import currencies, factors
from closebell.jobs.curve import zero_curve
from closebell.jobs.dividends import with_dividends
from closebell.jobs.history import Histories
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.jobs.market import held_markets, market_file, named_as_held
from closebell.jobs.quotes import held_quotes
from closebell.readers import LINE, read_positions
from pricing.catalogue import INSTRUMENTS
from scheduler.risk.request import NEEDS_CURRENCY, Close, Currency, RiskRequest, Var
from scheduler.sections import KeyFault, as_list
from scheduler.stage import PREVIOUS
from workers.risk.currencies import HOME, curves_by_currency, with_currencies
from workers.rows import Tables

_JOB_ID = re.compile("[0-9a-f]{16}")


def _by_name(given: Any) -> Any:
    if isinstance(given, list) or (isinstance(given, dict) and any(isinstance(name, dict) for name in given.values())):
        raise ValueError('give one file, or a table like { SPX = "spx.csv", "BRK.B" = "brk.csv" }')
    return given if isinstance(given, dict) else {"": given}


Files = Annotated[dict[str, FileName], BeforeValidator(_by_name), Field(default_factory=dict)]


class RiskFile(RiskRequest, FileKeys):
    positions: FileName
    market: FileName | None = None
    quotes: Annotated[list[FileName], BeforeValidator(as_list)] = Field(default_factory=list)
    dividends: FileName | None = None
    curve: Files
    history: Files
    vol_history: Files
    vol_unit: Literal["points", "decimal"] | None = None
    rate_history: Files
    currencies: dict[str, Currency] = Field(default_factory=dict)
    fx: dict[str, Annotated[float, Field(gt=1e-12, lt=1e12)]] = Field(default_factory=dict)
    fx_history: dict[str, FileName] = Field(default_factory=dict)
    previous: FileName | None = None

    @model_validator(mode="after")
    def _has_a_currency(self) -> Self:
        if self.currencies and not self.currency:
            raise KeyFault("currencies", NEEDS_CURRENCY)
        return self


class _Day(NamedTuple):
    """One close's tables, and what its histories need of them."""

    tables: Tables
    live: pl.DataFrame  # the positions that have not expired
    options: pl.DataFrame  # those of them that have time left
    fx_closes: pl.DataFrame


def prepare(job: JobFile) -> tuple[RiskRequest, Tables]:
    keys = job.checked(RiskFile)
    if (keys.var or keys.episodes or keys.vol_history or keys.rate_history) and not keys.history:
        place = "var" if keys.var else "stress_tests" if keys.episodes else "history"
        raise job.error(f"{'VaR' if keys.var else 'this'} needs a history of closes: add the key 'history'", place)
    if keys.previous_close:
        raise job.error("this is for the HTTP API: give previous, as a job file or a job's id", "previous_close")
    day, own = _day(job, keys), {"var": keys.var or (Var() if keys.history else None)}
    tables = day.tables
    if keys.previous and not _JOB_ID.fullmatch(keys.previous):
        close, earlier = _previous(job, dated(keys.previous, keys.as_of))
        own |= {"previous": None, "previous_close": close}  # type: ignore[dict-item]
        tables |= {PREVIOUS + name: table for name, table in earlier.items()}
    request = RiskRequest.model_validate(keys.model_dump(include=set(RiskRequest.model_fields)) | own)
    try:
        request.check_limits()
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    if keys.history:
        tables |= _moves(job, keys, request, day)
    job.warnings += [*_likely_percentages(request), *_idle_curves(request, day)]
    return request, tables


def _idle_curves(request: RiskRequest, day: _Day) -> Iterator[str]:
    """A curve that serves no option, while some have none, was probably meant for those."""
    options = with_currencies(day.options.select("underlying"), day.tables.get("currencies"))
    given, needed = curves_by_currency(day.tables.get("curve")).keys(), set(options["currency"])
    if given - needed and needed - given:
        idle, lacking = (min(codes) or request.currency for codes in (given - needed, needed - given))
        yield f'the curve is for {idle} and serves no option; one for {lacking} is curve = {{ {lacking} = "FILE" }}'


def _likely_percentages(request: RiskRequest) -> Iterator[str]:
    shifts = {f"the {kind} shift": values for kind, values in request.stress or ()}
    for name, test in request.stress_tests.items():
        shifts |= {f"in {name!r}, the {kind} shift": getattr(test, kind).values() for kind in ("spot", "vol", "fx")}
    for subject, values in shifts.items():
        if abs(largest := max(values, key=abs, default=0)) >= 1:
            yield f"{subject} {largest:g} is {largest:.0%}; {largest:g}% is written {largest / 100:g}"


def _previous(job: JobFile, name: str) -> tuple[Close, Tables]:
    """Its warnings were given on its own day."""
    earlier = job.other(name)
    earlier.kind(["risk"])
    keys = earlier.checked(RiskFile)
    tables = _day(earlier, keys).tables
    job.files += earlier.files
    return Close.model_validate(keys.model_dump(include=set(Close.model_fields))), tables


def _day(job: JobFile, keys: RiskFile) -> _Day:
    if not keys.market and not keys.quotes:
        raise job.error("the job needs a market file, or quotes", "market")
    positions = job.read(read_positions, keys.positions).frame
    is_option, expiry = pl.col("instrument").is_in(INSTRUMENTS), pl.col("expiry")
    live = positions.filter((pl.col("instrument") == "stock") | (is_option & (expiry >= keys.as_of)))
    options = live.filter(is_option & (expiry > keys.as_of))
    tables = {"positions": positions.drop(LINE, "currency", "dividends", strict=False)}
    if curves := [
        zero_curve(job, name, keys.as_of).with_columns(currency=pl.lit(code))
        for code, name in _by_currency(job, keys, "curve").items()
    ]:
        tables["curve"] = pl.concat(curves) if set(keys.curve) != {""} else curves[0].drop("currency")
    quotes = held_quotes(job, keys.quotes, live, keys.as_of)
    if market := market_file(job, keys.market):
        market = named_as_held(market, positions["underlying"])
    held = held_markets(job, market, live, options, quotes, bool(curves), keys.allow_large_values)
    tables["market"] = with_dividends(job, held, live, keys.dividends, keys.as_of)
    if not (needed := quotes.filter(pl.col("underlying").is_in(options["underlying"].implode()))).is_empty():
        tables["quotes"] = needed.drop("spot")
    markets = [market.frame.join(positions, on="underlying", how="semi")] if market else []
    of = currencies.stated(job, keys.currencies, positions, *markets)
    fx_closes = currencies.fx_closes(job, keys.fx_history, keys.currency)
    if (foreign := currencies.foreign(job, keys.currency, of, keys.fx, fx_closes, keys.as_of)) is not None:
        tables["currencies"] = foreign
    return _Day(tables, live, options, fx_closes)


def _by_currency(job: JobFile, keys: RiskFile, key: str) -> dict[str, str]:
    files: dict[str, str] = getattr(keys, key)
    if any(files) and not keys.currency:
        raise job.error('a table by currency needs that of the report, like currency = "USD"', key)
    if odd := [code for code in files if code and not (len(code) == 3 and code.isalpha())]:
        raise job.error("this table goes by currency, with codes like USD", key, odd[0])
    return {HOME if code.upper() == keys.currency else code.upper(): name for code, name in files.items()}


def _moves(job: JobFile, keys: RiskFile, request: RiskRequest, day: _Day) -> Tables:
    tables = day.tables
    everyone, spots = _underlyings(tables["positions"]), tables["market"].drop_nulls("spot")
    held, optioned = (_underlyings(rows.join(spots, on="underlying", how="semi")) for rows in (day.live, day.options))
    currency = dict(tables["currencies"].select("underlying", "currency").rows()) if "currencies" in tables else {}
    needed = {"spot": held or everyone, "fx": sorted({currency[name] for name in held if name in currency})}
    levels = [
        factors.levels("spot", factors.closes_of(job, "history", keys.history, everyone)),
        factors.levels("fx", day.fx_closes),
    ]
    if keys.vol_history:
        needed["vol"] = optioned
        levels.append(factors.volatilities(job, keys.vol_history, optioned, keys.vol_unit))
    if keys.rate_history:
        needed["rate"] = sorted({currency.get(name, HOME) for name in optioned})
        levels.append(factors.rates(job, _by_currency(job, keys, "rate_history"), needed["rate"]))
    return Histories(job, request, pl.concat(levels), needed).tables()


def _underlyings(rows: pl.DataFrame) -> list[str]:
    return rows["underlying"].unique().sort().to_list()
