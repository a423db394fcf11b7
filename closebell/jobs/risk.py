"""The tables of a risk job."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from closebell.formats import dated
from closebell.jobs import currencies, factors, rate_markets
from closebell.jobs.curve import PLAIN, built_curve
from closebell.jobs.dividends import with_dividends
from closebell.jobs.fixings import with_fixings
from closebell.jobs.history import Histories
from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from closebell.jobs.market import held_markets, market_file, named_as_held, some_of
from closebell.jobs.quotes import held_quotes
from closebell.jobs.rate_vols import with_volatilities
from closebell.readers import LINE, read_positions
from pricing.catalogue import INSTRUMENTS
from pricing.market.curve import YEAR
from scheduler.risk.request import NEEDS_CURRENCY, Close, Currency, RiskRequest, Var
from scheduler.sections import KeyFault, as_list
from scheduler.stage import PREVIOUS
from workers.curves import bootstrap_of, zero_rates
from workers.risk.currencies import HOME, curves_by_currency, with_currencies
from workers.risk.rates.desk import IN_RATES, RATE_TERMS, with_rate_terms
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
    fixings: Files
    rate_options: Files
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
    in_rates: pl.DataFrame  # the bonds, swaps and their options, which are in neither
    fx_closes: pl.DataFrame
    rate_model: dict[str, dict[str, Any]]  # from the job, or else the market file


def prepare(job: JobFile) -> tuple[RiskRequest, Tables]:
    keys = job.checked(RiskFile)
    if keys.previous_close:
        raise job.error("this is for the HTTP API: give previous, as a job file or a job's id", "previous_close")
    day, has_history = _day(job, keys), bool(keys.history or keys.rate_history)
    _check_histories(job, keys, day)
    own: dict[str, Any] = {"var": keys.var or (Var() if has_history else None), "rate_model": day.rate_model}
    tables = day.tables
    if keys.previous and not _JOB_ID.fullmatch(keys.previous):
        close, earlier = _previous(job, dated(keys.previous, keys.as_of))
        own |= {"previous": None, "previous_close": close}
        tables |= {PREVIOUS + name: table for name, table in earlier.items()}
    request = RiskRequest.model_validate(keys.model_dump(include=set(RiskRequest.model_fields)) | own)
    try:
        request.check_limits()
    except KeyFault as fault:
        raise job.error(str(fault), fault.key) from None
    if has_history:
        tables |= _moves(job, keys, request, day)
    job.warnings += [*_likely_percentages(request), *_idle_curves(request, day)]
    return request, tables


def _check_histories(job: JobFile, keys: RiskFile, day: _Day) -> None:
    """A swap whose rates stood still in every scenario would seem to have no risk."""
    if not (keys.var or keys.episodes or keys.vol_history or keys.rate_history or keys.history):
        return
    place = "var" if keys.var else "stress_tests" if keys.episodes else "history"
    subject, is_filtered = "VaR" if keys.var else "this", keys.var and keys.var.method == "filtered"
    if not keys.history and (day.live.height or day.in_rates.is_empty()):
        raise job.error(f"{subject} needs a history of closes: add the key 'history'", place)
    if day.in_rates.height and "curve_quotes" in day.tables and not keys.rate_history:
        cause = "needs a history of rates for bonds and swaps: add 'rate_history', which may be the curve's file"
        raise job.error(f"{subject} {cause}", place)
    if is_filtered and day.in_rates.height and day.live.is_empty():
        raise job.error("only the returns of stocks and indices are filtered, and none is held", "var", "method")


def _idle_curves(request: RiskRequest, day: _Day) -> Iterator[str]:
    """A curve that serves no option, while some have none, was probably meant for those."""
    held = pl.concat(rows.select("underlying") for rows in (day.options, day.in_rates))
    options = with_currencies(held, day.tables.get("currencies"))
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
    day = _day(earlier, keys)
    job.files += earlier.files
    return Close.model_validate(
        keys.model_dump(include=set(Close.model_fields)) | {"rate_model": day.rate_model}
    ), day.tables


def _day(job: JobFile, keys: RiskFile) -> _Day:
    positions = job.read(read_positions, keys.positions).frame
    in_rates = positions.filter(IN_RATES)
    is_option, expiry = pl.col("instrument").is_in(INSTRUMENTS), pl.col("expiry")
    live = positions.filter((pl.col("instrument") == "stock") | (is_option & (expiry >= keys.as_of)))
    options = live.filter(is_option & (expiry > keys.as_of))
    if not (keys.market or keys.quotes) and (live.height or in_rates.is_empty()):
        raise job.error("the job needs a market file, or quotes", "market")
    tables = {"positions": positions.drop(LINE, "currency", "dividends", strict=False)} | _curves(job, keys, in_rates)
    quotes = held_quotes(job, keys.quotes, live, keys.as_of)
    if market := market_file(job, keys.market, with_rates=bool(in_rates.height)):
        market = named_as_held(market, positions["underlying"])
    held = held_markets(job, market, live, options, quotes, bool(keys.curve), keys.allow_large_values)
    tables["market"] = with_dividends(job, held, live, keys.dividends, keys.as_of)
    if not (needed := quotes.filter(pl.col("underlying").is_in(options["underlying"].implode()))).is_empty():
        tables["quotes"] = needed.drop("spot")
    markets = [market.frame.join(positions, on="underlying", how="semi")] if market else []
    of = currencies.stated(job, keys.currencies, positions, *markets)
    fx_closes = currencies.fx_closes(job, keys.fx_history, keys.currency)
    if (foreign := currencies.foreign(job, keys.currency, of, keys.fx, fx_closes, keys.as_of)) is not None:
        tables["currencies"] = foreign
    models = dict(keys.rate_model)
    if in_rates.height:
        _check_currencies(job, keys, {name: of.get(name, set()) for name in _underlyings(in_rates)})
        names = with_currencies(in_rates.select("underlying").unique(), foreign)
        models |= rate_markets.models(job, keys, market, names)
        tables |= rate_markets.curves(job, keys.model_copy(update={"rate_model": models}), market, names, tables)
        tables["positions"] = _with_their_day(job, keys, tables)
    return _Day(tables, live, options, in_rates, fx_closes, models)


def _check_currencies(job: JobFile, keys: RiskFile, stated: dict[str, set[str]]) -> None:
    """Of the positions in rates, where a currency also chooses the curve."""
    if not keys.currency and len(codes := set[str]().union(*stated.values())) > 1:
        raise job.error(f"there are rates in {some_of(codes)}, each with its own curve; {NEEDS_CURRENCY}", "curve")
    if len(keys.curve) > 1 and (unstated := [name for name, codes in stated.items() if not codes]):
        job.warnings.append(
            f"the positions on {some_of(unstated)} state no currency, so they take the curve of {keys.currency}"
        )


def _curves(job: JobFile, keys: RiskFile, in_rates: pl.DataFrame) -> Tables:
    """Options need only zero rates. Positions in rates need the quotes, to move them."""
    parts: dict[str, list[pl.DataFrame]] = {"curve": [], "curve_quotes": []}
    for code, name in _by_currency(job, keys, "curve").items():
        quotes, curve = built_curve(job, name, keys.as_of, keys.of_currency(keys.conventions, code) or PLAIN)
        named = {} if set(keys.curve) == {""} else {"currency": pl.lit(code)}
        parts["curve"].append(zero_rates(curve).with_columns(**named))
        parts["curve_quotes"] += [quotes.with_columns(**named)] * bool(in_rates.height)
    return {name: pl.concat(tables) for name, tables in parts.items() if tables}


def _with_their_day(job: JobFile, keys: RiskFile, tables: Tables) -> pl.DataFrame:
    """The positions in rates get their fixings and volatilities, from the files of their currencies."""
    fixings, vols = (_by_currency(job, keys, key) for key in ("fixings", "rate_options"))
    filled, curves = with_rate_terms(tables["positions"]), curves_by_currency(tables.get("curve_quotes"))
    held = with_currencies(filled.filter(IN_RATES), tables.get("currencies")).filter(
        pl.col("currency").is_in(list(curves))
    )
    for (code,), own in held.group_by("currency", maintain_order=True):
        settings, whose = (
            keys.of_currency(keys.conventions, code),
            f" for {code or keys.currency}" * bool(keys.currency),
        )
        if keys.conventions and not settings:
            job.warnings.append(f"there are no conventions{whose}, so it has the plain ones")
        bootstrap = bootstrap_of(curves[code], keys.as_of, conventions := (settings or PLAIN).settled())
        if len(bootstrap.ends) > 1 and _longest(own, keys) > bootstrap.nodes.t[-1] + 1:
            job.warnings.append(
                f"the curve{whose} ends on {bootstrap.ends[-1]}, and is taken as flat for what is paid later"
            )
        if code in fixings:
            own = with_fixings(job, own, fixings[code], keys.as_of, conventions)
        if code in vols:
            own = with_volatilities(job, own, vols[code], keys.as_of, conventions, bootstrap.curve().discount)
        filled = filled.update(own.select("id", *RATE_TERMS), on="id")
    return filled.drop(name for name in RATE_TERMS if not filled[name].count())


def _longest(positions: pl.DataFrame, keys: RiskFile) -> float:
    """In years from today."""
    return float(positions.select((pl.col("maturity").max() - keys.as_of).dt.total_days()).item() / YEAR)


def _by_currency(job: JobFile, keys: RiskFile, key: str) -> dict[str, str]:
    files: dict[str, str] = getattr(keys, key)
    if any(files) and not keys.currency:
        raise job.error('a table by currency needs that of the report, like currency = "USD"', key)
    if odd := [code for code in files if code and not (len(code) == 3 and code.isalpha())]:
        raise job.error("this table goes by currency, with codes like USD", key, odd[0])
    return {HOME if code.upper() == keys.currency else code.upper(): name for code, name in files.items()}


def _moves(job: JobFile, keys: RiskFile, request: RiskRequest, day: _Day) -> Tables:
    tables = day.tables
    everyone, spots = _underlyings(tables["positions"].filter(~IN_RATES)), tables["market"].drop_nulls("spot")
    held, optioned = (_underlyings(rows.join(spots, on="underlying", how="semi")) for rows in (day.live, day.options))
    currency = dict(tables["currencies"].select("underlying", "currency").rows()) if "currencies" in tables else {}
    in_rates = _underlyings(day.in_rates)
    foreign = sorted({currency[name] for name in (*held, *in_rates) if name in currency})
    needed = {"spot": held or ([] if in_rates else everyone), "fx": foreign}
    levels = [
        factors.levels("spot", factors.closes_of(job, "history", keys.history, everyone)),
        factors.levels("fx", day.fx_closes),
    ]
    if keys.vol_history:
        needed["vol"] = optioned
        levels.append(factors.volatilities(job, keys.vol_history, optioned, keys.vol_unit))
    if keys.rate_history:
        needed["rate"] = sorted({currency.get(name, HOME) for name in (*optioned, *in_rates)})
        levels.append(factors.rates(job, _by_currency(job, keys, "rate_history"), needed["rate"]))
    moves = Histories(job, request, pl.concat(levels), needed).tables()
    for (code,), own in with_currencies(day.in_rates.drop("currency", strict=False), tables.get("currencies")).group_by(
        "currency", maintain_order=True
    ):
        if name := _by_currency(job, keys, "rate_history").get(code):
            factors.remark_on_reach(job, name, moves["dates"]["date"], _longest(own, keys))
    return moves


def _underlyings(rows: pl.DataFrame) -> list[str]:
    return rows["underlying"].unique().sort().to_list()
