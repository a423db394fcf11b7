"""The terms that some options have beyond a right, a strike and an expiry."""

import polars as pl

from closebell.readers.dates import dates
from closebell.readers.layout import Synonyms
from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.schedules import schedules
from closebell.readers.sheet import Column, Sheet
from closebell.readers.words import blanked, words
from pricing.catalogue import INSTRUMENTS
from pricing.instruments import BARRIER_TYPES, BASKET, DATE_COUNTS, MOST_DATES, TERMS, TERMS_OF
from pricing.models.model import Quantity

TERM_COLUMNS: Synonyms = {
    **dict.fromkeys((*TERMS, *BASKET), ()),
    "barrier": ("barrier level",),
    "dates": ("exercise dates", "monitoring dates"),
    **dict.fromkeys(("dividends", "model", "sigma"), ()),
}
_ON_PATHS = ("asian", "forward_start", "cliquet", "lookback", "variance_swap")
_SHARES = ("local_floor", "local_cap", "global_floor", "global_cap", "accrued")  # which may be in percent
_SPELLINGS = {
    f"{side}{joint}{effect}": f"{side}_{effect}"
    for side, effect in (name.split("_") for name in BARRIER_TYPES)
    for joint in (" ", "-", " and ", "-and-", "_and_", " knock ", " knock-")
}


def read_terms(sheet: Sheet, instrument: pl.Series) -> dict[str, pl.Series]:
    """Those that some row has. `dividends` are of the row's underlying."""
    is_option, terms = instrument.is_in(INSTRUMENTS), dict[str, pl.Series]()
    if (is_power := instrument == "power").any():
        terms["power"] = _powers(sheet, is_power)
    else:
        cause = "{} is not used, as the row's instrument is not power"
        sheet["power"].warn(is_option & _filled(sheet["power"]), cause)
    if (is_barrier := instrument == "barrier").any():
        terms |= _barriers(sheet, is_barrier)
    if (is_dated := instrument.is_in(list(DATE_COUNTS))).any():
        terms |= _dates(sheet, instrument, is_dated)
    terms |= _of_paths(sheet, instrument)
    if (listed := sheet["dividends"].cells.str.contains(":").fill_null(False)).any():
        terms["dividends"] = schedules("dividends", sheet["dividends"].only(listed))
    used = dict.fromkeys(BASKET, instrument == "basket")
    used |= {"barrier": is_barrier, "dates": is_dated, "dividends": listed}
    cause = "{} is not used: the option is priced as its instrument says, on its underlying's market"
    for name in dict.fromkeys((*TERMS, *used, "model", "sigma")):
        if name != "power" and (column := sheet[name]):
            is_used = used[name] if name in used else instrument.is_in(_owners(name))
            column.warn(is_option & _filled(column) & (column.cells != "0") & ~is_used, cause)
    return terms


def _owners(name: str) -> list[str]:
    return [owner for owner, terms in TERMS_OF.items() if any(term.name == name for term in terms)]


def _filled(column: Column) -> pl.Series:
    return blanked(column.cells).is_not_null()


def _powers(sheet: Sheet, is_power: pl.Series) -> pl.Series:
    column = sheet.require("power")
    powers = numbers(column)
    column.refuse(is_power & powers.is_null(), "a power option needs its power, but has {}")
    column.refuse(~is_power & (powers != 1), "{} is a power, but the row's instrument is not power")
    return powers


def _barriers(sheet: Sheet, is_barrier: pl.Series) -> dict[str, pl.Series]:
    """A single barrier may stand under `barrier`, whichever side it is on."""
    column = sheet.require("barrier_type").only(is_barrier)
    kinds = words(column, _SPELLINGS)
    cause = f"a barrier option needs one of {', '.join(BARRIER_TYPES)}, but has {{}}"
    column.refuse(is_barrier & ~kinds.is_in(BARRIER_TYPES).fill_null(False), cause)
    terms, is_double = {"barrier_type": kinds}, kinds.str.starts_with("double").fill_null(False)
    single = positive_numbers(sheet["barrier"].only(is_barrier & ~is_double))
    for name, side in (("lower_barrier", "down"), ("upper_barrier", "up")):
        needed = is_double | kinds.str.starts_with(side).fill_null(False)
        own = positive_numbers(sheet[name].only(needed))
        sheet["barrier"].refuse(needed & (own != single), f"{{}} is not the row's {name}")
        terms[name] = own.fill_null(single.set(~needed, None))
        column.refuse(needed & terms[name].is_null(), f"{{}} needs its {name}")
    sheet["lower_barrier"].refuse(terms["lower_barrier"] >= terms["upper_barrier"], "{} is not below the upper_barrier")
    terms["rebate"] = numbers(sheet["rebate"].only(is_barrier))
    sheet["rebate"].refuse(terms["rebate"] < 0, "{} is negative")
    return terms


def _dates(sheet: Sheet, instrument: pl.Series, is_dated: pl.Series) -> dict[str, pl.Series]:
    listed = schedules("dates", sheet["dates"].only(is_dated))
    terms = {"dates": listed} if listed.count() else {}
    for name in dict.fromkeys(DATE_COUNTS.values()):
        if (own := instrument.is_in([owner for owner, count in DATE_COUNTS.items() if count == name])).any():
            column = sheet[name].only(own)
            counts = terms[name] = numbers(column)
            whole = counts.is_between(0, MOST_DATES) & (counts == counts.round())
            column.refuse(~whole, f"{{}} is not a number of dates, from 0 to {MOST_DATES:,}")
            column.refuse((counts > 0) & listed.is_not_null(), "{} is a number of dates, but the row lists them too")
    if "exercises" in terms:
        lacking = (instrument == "bermudan") & listed.is_null() & (terms["exercises"].fill_null(0) == 0)
        named = sheet["exercises"] or sheet["dates"] or sheet["instrument"]
        named.refuse(lacking, "a bermudan needs its dates, or their number under exercises; here is {}")
    return terms


def _term(column: Column, term: Quantity) -> pl.Series:
    if not term.words:
        return dates(column) if term.name == "start" else numbers(column, term.name in _SHARES)
    column.refuse(~(values := words(column)).is_in(term.words), f"{{}} is not {' or '.join(term.words)}")
    return values


def _of_paths(sheet: Sheet, instrument: pl.Series) -> dict[str, pl.Series]:
    """Each is read only in the rows that have it. What they must be together is checked when they are priced."""
    owners, terms = dict[Quantity, list[str]](), {}
    for owner in _ON_PATHS:
        for term in (term for term in TERMS_OF[owner] if term.name not in DATE_COUNTS.values()):
            owners.setdefault(term, []).append(owner)
    for term, names in owners.items():
        if (own := instrument.is_in(names)).any():
            column = (sheet.require(term.name) if term.default is None else sheet[term.name]).only(own)
            terms[term.name] = _term(column, term)
            lacking = own & terms[term.name].is_null() & (term.default is None)
            column.refuse(lacking, f"the option needs its {term.name}, but has {{}}")
    if (own := instrument == "basket").any():
        components, correlation = (sheet.require(name).only(own) for name in BASKET)
        terms["components"] = schedules("components", components)
        is_matrix = correlation.cells.str.contains("[:|]").fill_null(False)
        single = numbers(correlation.only(~is_matrix)).cast(pl.String)  # spelled as the file's other numbers are
        terms["correlation"] = schedules(
            "correlation", correlation.holding(correlation.cells.zip_with(is_matrix, single))
        )
    return terms
