"""Which contract a row is about, from its cells and its symbol. Positions and quotes say this in the same ways."""

import re

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import dates
from closebell.readers.layout import Synonyms, key
from closebell.readers.names import in_one_case, letters
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Column, Sheet
from closebell.readers.symbols import INDEX_ROOTS, parse_symbols
from closebell.readers.words import RIGHTS, blanked, words
from pricing.rates.holdings import HELD
from riskengine.products.options.terms import LACKING

CONTRACT_COLUMNS: Synonyms = {
    "underlying": (
        *("underlying symbol", "underlying ticker", "underlier", "ticker", "stock symbol", "act symbol"),
        *("chain symbol", "und", "undl", "underlying asset", "basiswert", "sous-jacent"),
    ),
    "symbol": (
        *("option symbol", "occ symbol", "contract symbol", "occ", "osi symbol", "local symbol", "instrument name"),
        *("contract name", "financial instrument", "symbol/cusip", "ticker symbol", "trading symbol", "option ticker"),
    ),
    "description": ("security description",),
    "root": ("option root", "root symbol"),
    "instrument": ("instrument type", "asset type", "security type", "sec type", "product type"),
    "asset_class": ("asset category", "product"),
    "style": ("exercise style", "exercise"),
    "right": (
        *("call/put", "put/call", "c/p", "p/c", "cp flag", "option type", "call or put", "opt type", "option right"),
    ),
    "type": ("contract type", "typ"),
    "strike": ("strike price", "exercise price", "strike px", "strk", "k", "basispreis"),
    "expiry": (
        *("expiry date", "expiration", "expiration date", "exp date", "maturity", "maturity date", "expire date"),
        *("exp", "expires", "expiry dt", "exdate", "expiration timestamp", "expir date", "option expiration"),
        *("last trade date or contract month", "verfall", "échéance"),
    ),
}
STYLES = ("european", "american")
ON_FUTURES = ("future", "future_option")
TERMS = ("right", "strike", "expiry")

_NAMES_CONTRACT = re.compile("(option|contract|occ|osi|local)(symbol|code|id|name|ticker)?")
_STOCK = ("stocks", "stk", "equity", "equities", "share", "shares", "common stock", "etf", "etfs")
_INSTRUMENTS = {
    **dict.fromkeys((*_STOCK, "etfs & closed end funds"), "stock"),
    **dict.fromkeys(
        ("options", "opt", "optn", "equity option", "index option", "stock option", "equity and index options"),
        "option",
    ),
    **dict.fromkeys(("futures", "fut"), "future"),
    **dict.fromkeys(("fop", "future option", "options on futures"), "future_option"),
    **{f"{style} option": style for style in STYLES},
    **dict.fromkeys(("binary", "digital option", "binary option"), "digital"),
    **{f"{name} option": name for name in ("power", "barrier", "bermudan", "asian", "lookback", "basket")},
    **{name.replace("_", " "): name for name in ("forward_start", "variance_swap")},
    **RIGHTS,
    "bonds": "bond",
    "fixed income": "bond",
    "cash and money market": "money_market",
}


def with_symbol_column(sheet: Sheet) -> Sheet:
    """Where no heading says `symbol`, the symbols may stand under `instrument`, `ticker` or an unknown heading."""
    if sheet.places("symbol") or "symbol" in sheet.layout.chosen:
        return sheet
    if _holds_options(sheet["root"].cells):
        return sheet.choosing(symbol=sheet["root"].headings[0])
    if sheet.places("strike"):
        return sheet
    instrument, underlying = sheet["instrument"], sheet["underlying"]
    if instrument and not underlying and not _kinds(instrument) & {"stock", "option", *STYLES}:
        return sheet.choosing(symbol=instrument.headings[0])
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        is_free = heading and heading.lower() != "underlying" and sheet.headings.count(heading) == 1
        if is_free and _holds_options(cells) and cells.drop_nulls().str.contains(r"\D").all():
            is_id = "id" in sheet.layout.keys and sheet["id"].headings == [heading]
            if not is_id and (underlying.headings == [heading] or not underlying or heading.lower() != "description"):
                return sheet.choosing(symbol=heading)
            if not is_id:
                return sheet.with_column("symbol", underlying.cells)
    return sheet


def _holds_options(cells: pl.Series) -> bool:
    long = cells.filter(cells.str.contains(r"[A-Za-z].*\d\d.*\d")).head(20)
    return bool(len(long) and parse_symbols(long)["root"].count())


def read_contracts(sheet: Sheet, month_first: bool = False) -> pl.DataFrame:
    """Underlying, root, instrument and terms, null where the row does not say, and what kind of symbol it has.

    An option whose exercise style is not stated has the instrument `option`.
    """
    instrument_column, right_column = _kind_columns(sheet)
    instrument, right = words(instrument_column, _INSTRUMENTS), words(right_column, RIGHTS)
    right_column.refuse(~right.is_in(("call", "put")), "{} is neither call nor put")
    names_right = instrument.is_in(("call", "put")).fill_null(False)
    right_column.refuse(names_right & (instrument != right), "{} contradicts the row's instrument")
    listed = _listed(sheet) if sheet["symbol"] else None
    underlying, root = in_one_case(sheet["underlying"]), sheet["root"].cells
    if (is_root := letters(underlying).is_in(list(INDEX_ROOTS))).any():  # SPXW is how many name the weeklies on SPX
        underlying = letters(underlying).zip_with(is_root, underlying)
        root = root if sheet["symbol"] else root.fill_null(underlying.set(~is_root.fill_null(False), None))
        underlying = underlying.replace(INDEX_ROOTS)
    right = instrument.zip_with(names_right, right)
    cells = pl.DataFrame(
        {
            "underlying": underlying,
            "root": root,
            "instrument": instrument.set(names_right, "option"),
            "right": right,
            "strike": _strikes(sheet["strike"], right),
            "expiry": _expiries(sheet["expiry"], listed, month_first),
        }
    ).with_columns(has_option_symbol=False, on_coin=False)
    _check_underlyings(sheet["underlying"].holding(underlying))
    if listed is not None:
        cells = _with_symbols(cells, listed, sheet, right_column or instrument_column)

    is_option = pl.col("instrument").eq_missing("option") | (
        pl.col("instrument").is_null() & pl.any_horizontal(pl.col(TERMS).is_not_null())
    )
    style = words(sheet["style"], {"a": "american", "e": "european"})
    style = style.set(~style.is_in(STYLES).fill_null(False), None)  # a "style" may as well be growth or value
    style = style.set(style.is_null() & cells["on_coin"], "european")
    contradicts = cells["instrument"].is_in(STYLES) & (style != cells["instrument"])
    sheet["style"].refuse(contradicts, "{} contradicts the row's instrument")
    return cells.with_columns(instrument=pl.when(is_option).then(style.fill_null("option")).otherwise("instrument"))


def require_terms(sheet: Sheet, contracts: pl.DataFrame, is_option: pl.Series) -> None:
    for term in TERMS:
        lacking = is_option & contracts.select(LACKING[term].broken).to_series()
        if lacking.any():
            if sheet["symbol"] and not sheet[term]:
                cause = "{} is not an option symbol such as SPY231215C00450000, and the row has no " + term
                sheet["symbol"].refuse(lacking, f"{cause}; if a column holds it, {sheet.advice_on_column(term, None)}")
            column = sheet.require(term, "type") if term == "right" else sheet.require(term)
            column.refuse(lacking, LACKING[term].cause)


def _kind_columns(sheet: Sheet) -> tuple[Column, Column]:
    """The instrument and the right. A column called "type" may be either, or neither (a cash or margin account)."""
    instrument, right, kind = sheet["instrument"], sheet["right"], sheet["type"]
    kinds = _kinds(kind)
    if not instrument and _kinds(sheet["asset_class"]) & {"option", *ON_FUTURES}:  # else "equity" may cover options too
        instrument = sheet["asset_class"]
    if not right and kinds & {"call", "put"} and kinds <= {"call", "put", None}:
        return instrument, kind
    if not instrument and kinds & {*STYLES, *HELD, *_INSTRUMENTS.values()}:
        return kind, right
    return instrument, right


def _kinds(column: Column) -> set[str | None]:
    return set(words(column, _INSTRUMENTS).unique()) if column else set()


def _listed(sheet: Sheet) -> pl.DataFrame:
    """What each row's symbol says, or its description or second symbol where only that spells out an option."""
    listed = parse_symbols(sheet["symbol"].cells)
    for place, heading in enumerate(sheet.headings):
        is_other = place in sheet.places("description") or (
            _NAMES_CONTRACT.fullmatch(key(heading)) and place not in sheet.places("symbol")
        )
        if is_other and listed["root"].has_nulls():
            other = parse_symbols(sheet.columns[place].set(listed["root"].is_not_null(), None))
            is_option = other["root"].is_not_null()
            listed = pl.DataFrame([other[name].zip_with(is_option, listed[name]) for name in listed.columns])
    return listed


def _strikes(column: Column, right: pl.Series) -> pl.Series:
    """Some systems give a stock the strike 0."""
    strikes = numbers(column)
    strikes = strikes.set(strikes.eq_missing(0) & right.is_null(), None)
    column.refuse(strikes <= 0, "{} must be above zero")
    return strikes


def _expiries(column: Column, listed: pl.DataFrame | None, month_first: bool) -> pl.Series:
    """Where symbols give every expiry, a column that is in doubt only repeats them."""
    try:
        return dates(column, month_first)
    except InputError:
        if listed is None or (blanked(column.cells).is_not_null() & listed["expiry"].is_null()).any():
            raise
        column.sheet.warn("these dates are in doubt, so those of the symbols are used", column.headings[0])
        return listed["expiry"]


def _check_underlyings(column: Column) -> None:
    names = column.cells.drop_nulls().unique(maintain_order=True)
    if len(options := names.filter(parse_symbols(names)["root"].is_not_null())):
        cause = "{} is an option, not an underlying; put it in a column named 'symbol'"
        column.refuse(column.cells.is_in(options.implode()), cause)
    if len(respellings := names.filter(~letters(names).is_first_distinct())):
        cause = "{} is spelled almost like an earlier underlying, but is taken for another"
        column.warn(column.cells.is_in(respellings.implode()), cause)


def _with_symbols(cells: pl.DataFrame, listed: pl.DataFrame, sheet: Sheet, right_column: Column) -> pl.DataFrame:
    symbol = sheet["symbol"]
    is_option = listed["root"].is_not_null()
    symbol.refuse(is_option & listed["expiry"].is_null(), "the expiry in {} is not a date")
    symbol.refuse(is_option & (listed["strike"].fill_null(0) <= 0), "the strike in {} must be above zero")
    symbol.refuse(is_option & (cells["instrument"] == "stock"), "{} is an option, but the row's instrument is stock")

    stated, root = letters(cells["underlying"]), letters(listed["root"])
    # After a split or merger the root gains a digit, and the contract no longer delivers 100 plain shares.
    adjusted = (root.str.contains(r"^[A-Z]+\d$") & stated.ne_missing(root)).fill_null(False)
    symbol.warn(adjusted, "{} is an adjusted contract, so its root is taken as an underlying of its own")
    agrees = (stated == letters(listed["underlying"])) | stated.eq_missing(root)
    agrees |= adjusted & (stated == root.str.head(-1))
    agrees |= cells["instrument"].is_in(ON_FUTURES).fill_null(False)  # ESZ3 is on ES
    contradictions = [
        (sheet["underlying"], ~agrees),
        (sheet["root"], letters(cells["root"]) != root),
        (right_column, cells["right"] != listed["right"]),
        *((sheet[term], cells[term] != listed[term]) for term in ("strike", "expiry")),
    ]
    for column, differs in contradictions:
        if (differs := differs & column.cells.is_not_null()).any():
            column.refuse(differs, f"{{}} contradicts the symbol {symbol.cells.filter(differs)[0]!r}")

    return cells.with_columns(
        *(pl.col(name).fill_null(listed[name]) for name in ("root", *TERMS)),
        underlying=listed["underlying"].zip_with(adjusted | stated.is_null(), cells["underlying"]),
        has_option_symbol=is_option,
        on_coin=listed["on_coin"].fill_null(False),
    )
