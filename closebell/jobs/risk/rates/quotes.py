"""The files of past fixings and of quoted volatilities, for the positions in rates that state none of their own."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.curve import of_the_day
from closebell.jobs.jobfile import JobFile
from closebell.jobs.risk.keys import MarketKeys, files_by_currency
from closebell.readers import LINE, read_curve, read_rate_options
from pricing.market.curve import YEAR
from riskengine.market.curves import years
from riskengine.market.snapshot import Market
from riskengine.market.tables import FIXINGS, QUOTED_OPTION, RATE_OPTIONS, RATE_VOLS, is_a_tenor, key_of, repeats
from riskengine.portfolio import POSITIONS, Portfolio
from riskengine.products.rates import Rates
from riskengine.products.rates.fixings import Fixings
from riskengine.products.rates.terms import is_one_of
from riskengine.products.rates.volatilities import LACKS_A_VOLATILITY, SURFACES
from riskengine.tables import Tables, stacked, with_all

OLDEST_FIXING = dt.timedelta(800)  # no period that is still unpaid was fixed earlier


def in_rates(portfolio: Portfolio | None, market: Market) -> dict[str, pl.DataFrame]:
    """The positions in rates of each currency that has any."""
    positions = (POSITIONS.empty() if portfolio is None else portfolio.positions).filter(is_one_of(*Rates.instruments))
    by_currency = market.with_currencies(with_all(positions, Rates.terms)).partition_by("currency", as_dict=True)
    return {code: rows for (code,), rows in by_currency.items()}


def longest(positions: pl.DataFrame, as_of: dt.date) -> float:
    """The years until the last of these positions matures."""
    return float(positions.select((pl.col("maturity").max() - as_of).dt.total_days()).item() / YEAR)


def fixings_and_volatilities(job: JobFile, keys: MarketKeys, market: Market, portfolio: Portfolio | None) -> Tables:
    """Those of each currency in which rates are held on a curve; or with no portfolio, of each that has a curve."""
    if not market.bootstraps:
        return {}
    fixings, vols = (files_by_currency(job, keys, key) for key in ("fixings", "rate_options"))
    held, parts = in_rates(portfolio, market), list[Tables]()
    for code in (code for code in market.bootstraps if portfolio is None or code in held):
        if code in held:
            job.warnings += _doubts(keys, market, code, held[code])
        if code in fixings:
            parts.append({FIXINGS.name: _fixings(job, fixings[code], market, code, held.get(code))})
        if code in vols:
            parts.append({RATE_OPTIONS.name: _volatilities(job, vols[code], market.as_of, code, held.get(code))})
    return {name: table for name, table in stacked(parts).items() if table.height}


def _doubts(keys: MarketKeys, market: Market, code: str, positions: pl.DataFrame) -> Iterator[str]:
    whose, bootstrap = f" for {code}" * bool(code), market.bootstraps[code]
    if keys.conventions and not keys.curve_settings(code):
        yield f"there are no conventions{whose}, so it has the plain ones"
    if len(bootstrap.ends) > 1 and longest(positions, market.as_of) > bootstrap.nodes.t[-1] + 1:
        yield f"the curve{whose} ends on {bootstrap.ends[-1]}, and is taken as flat for what is paid later"


def _fixings(job: JobFile, name: str, market: Market, code: str, positions: pl.DataFrame | None) -> pl.DataFrame:
    file = job.read(read_curve, name)
    if file.frame["date"].has_nulls():
        raise InputError("fixings need their dates", file.path)
    if (years(file.frame.filter(basis="par")["tenor"]) > 1).any():
        job.warnings.append(located("these look like Treasury yields, but are taken for fixings", file.path))
    is_recent = pl.col("date").is_between(market.as_of - OLDEST_FIXING, market.as_of)
    rates = file.frame.filter(is_recent, pl.col("basis").is_in(("deposit", "par")), ~is_a_tenor("tenor").broken)
    # A file may have a deposit and a par yield of one tenor, and the first is taken.
    rates = rates.filter(~repeats("date", "tenor")).with_columns(currency=pl.lit(code))
    for fault in FIXINGS.faults(rates):
        raise InputError(fault.cause(rates), file.path, rates[LINE][fault.row], fault.rule.column)
    rates = FIXINGS.conformed(rates)
    if positions is not None and (
        what := Fixings(positions, market.with_tables({FIXINGS.name: rates}), code).lacking()
    ):
        job.warnings.append(located(f"it lacks the {what}, which a position needs", file.path))
    return rates


def _volatilities(job: JobFile, name: str, as_of: dt.date, code: str, positions: pl.DataFrame | None) -> pl.DataFrame:
    """A surface with a fault is refused if a position needs it, and is otherwise left out."""
    file = job.read(read_rate_options, name)
    quotes = of_the_day(job, file, as_of, "volatility").filter(~LACKS_A_VOLATILITY).with_columns(currency=pl.lit(code))
    if quotes.is_empty():
        raise InputError("it has only prices: give volatilities, or calibrate a rate_model to them", file.path)
    quotes = _of_either_side(quotes)
    for instruments in SURFACES:
        surface = quotes.filter(is_one_of(*instruments))
        is_needed = positions is None or positions.filter(is_one_of(*instruments), LACKS_A_VOLATILITY).height
        if fault := next(RATE_OPTIONS.faults(surface), None):
            if is_needed:
                raise InputError(fault.cause(surface), file.path, surface[LINE][fault.row], fault.rule.column)
            quotes = quotes.filter(~is_one_of(*instruments))
        elif is_needed and surface.height and not surface["strike"].count():
            cause = f"its {instruments[0]}s are all at the money, so every strike takes those"
            job.warnings.append(located(cause, file.path))
    return RATE_OPTIONS.conformed(quotes)


def _of_either_side(quotes: pl.DataFrame) -> pl.DataFrame:
    """A payer and a receiver of the same terms share a volatility, which is the mean of their quotes."""
    quotes = quotes.with_columns(_key=key_of(*QUOTED_OPTION), _is_normal=pl.col("normal_vol").is_not_null())
    means = quotes.with_columns(pl.col(*RATE_VOLS).mean().over("_key", "_is_normal"))
    return means.unique(["_key", "_is_normal"], keep="first", maintain_order=True)
