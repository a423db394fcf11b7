"""Which contract a row is about, from its cells and its symbol. Positions and quotes say this in the same ways."""

import polars as pl

from closebell.readers.dates import dates
from closebell.readers.numbers import positive_numbers
from closebell.readers.sheet import Column, Sheet, Synonyms
from closebell.readers.symbols import parse_symbols
from closebell.readers.words import RIGHTS, words

CONTRACT_COLUMNS: Synonyms = {
    "underlying": ("underlying symbol", "underlying ticker", "underlier", "ticker"),
    "symbol": ("option symbol", "occ symbol", "contract symbol", "occ"),
    "root": ("option root",),
    "instrument": ("instrument type", "asset type", "security type"),
    "style": ("exercise style", "exercise"),
    "right": ("call/put", "put/call", "c/p", "p/c", "cp flag", "option type"),
    "type": (),
    "strike": ("strike price", "exercise price"),
    "expiry": ("expiry date", "expiration", "expiration date", "exp date", "maturity"),
}
STYLES = ("european", "american")
TERMS = ("right", "strike", "expiry")

_STOCK = ("stocks", "stk", "equity", "equities", "share", "shares", "common stock", "etf", "etfs")
_INSTRUMENTS = {
    **dict.fromkeys((*_STOCK, "etfs & closed end funds"), "stock"),
    **dict.fromkeys(("options", "opt", "equity option", "index option"), "option"),
    **{f"{style} option": style for style in STYLES},
    **dict.fromkeys(("binary", "digital option", "binary option"), "digital"),
    "power option": "power",
    **RIGHTS,
    "fixed income": "bond",
    "cash and money market": "money_market",
}


def read_contracts(sheet: Sheet, month_first: bool = False) -> pl.DataFrame:
    """Underlying, root, instrument and terms, null where the row does not say, and whether its symbol is an option's.

    An option whose exercise style is not stated has the instrument `option`.
    """
    instrument_column, right_column = _kind_columns(sheet)
    instrument, right = words(instrument_column, _INSTRUMENTS), words(right_column, RIGHTS)
    right_column.refuse(~right.is_in(("call", "put")), "{} is neither call nor put")
    names_right = instrument.is_in(("call", "put")).fill_null(False)
    right_column.refuse(names_right & (instrument != right), "{} contradicts the row's instrument")
    cells = pl.DataFrame(
        {
            "underlying": sheet["underlying"].cells,
            "root": sheet["root"].cells,
            "instrument": instrument.set(names_right, "option"),
            "right": instrument.zip_with(names_right, right),
            "strike": positive_numbers(sheet["strike"]),
            "expiry": dates(sheet["expiry"], month_first),
        }
    ).with_columns(has_option_symbol=False)
    _check_underlyings(sheet["underlying"])
    if sheet["symbol"]:
        cells = _with_symbols(cells, sheet, right_column or instrument_column)

    is_option = pl.col("instrument").eq_missing("option") | (
        pl.col("instrument").is_null() & pl.any_horizontal(pl.col(TERMS).is_not_null())
    )
    style = words(sheet["style"], {"a": "american", "e": "european"})
    style = style.set(~style.is_in(STYLES).fill_null(False), None)  # a "style" may as well be growth or value
    contradicts = cells["instrument"].is_in(STYLES) & (style != cells["instrument"])
    sheet["style"].refuse(contradicts, "{} contradicts the row's instrument")
    return cells.with_columns(instrument=pl.when(is_option).then(style.fill_null("option")).otherwise("instrument"))


def require_terms(sheet: Sheet, contracts: pl.DataFrame, is_option: pl.Series) -> None:
    for term in TERMS:
        lacking = is_option & contracts[term].is_null()
        if lacking.any():
            if sheet["symbol"] and not sheet[term]:
                cause = "{} is not an option symbol such as SPY231215C00450000, and the row has no " + term
                sheet["symbol"].refuse(lacking, cause)
            column = sheet.require(term, "type") if term == "right" else sheet.require(term)
            column.refuse(lacking, f"an option needs its {term}, but has {{}}")


def _kind_columns(sheet: Sheet) -> tuple[Column, Column]:
    """The instrument and the right. A column called "type" may be either, or neither (a cash or margin account)."""
    instrument, right, kind = sheet["instrument"], sheet["right"], sheet["type"]
    kinds = set(words(kind, _INSTRUMENTS).unique())
    if not right and kinds & {"call", "put"} and kinds <= {"call", "put", None}:
        return instrument, kind
    if not instrument and kinds & {*STYLES, *_INSTRUMENTS.values()}:
        return kind, right
    return instrument, right


def _check_underlyings(column: Column) -> None:
    names = column.cells.drop_nulls().unique(maintain_order=True)
    if len(options := names.filter(parse_symbols(names)["root"].is_not_null())):
        cause = "{} is an option, not an underlying; put it in a column named 'symbol'"
        column.refuse(column.cells.is_in(options.implode()), cause)
    if len(respellings := names.filter(~_letters(names).is_first_distinct())):
        cause = "{} is spelled almost like an earlier underlying, but is taken for another"
        column.warn(column.cells.is_in(respellings.implode()), cause)


def _with_symbols(cells: pl.DataFrame, sheet: Sheet, right_column: Column) -> pl.DataFrame:
    symbol = sheet["symbol"]
    listed = parse_symbols(symbol.cells)
    is_option = listed["root"].is_not_null()
    symbol.refuse(is_option & listed["expiry"].is_null(), "the expiry in {} is not a date")
    symbol.refuse(is_option & (listed["strike"].fill_null(0) <= 0), "the strike in {} must be above zero")
    symbol.refuse(is_option & (cells["instrument"] == "stock"), "{} is an option, but the row's instrument is stock")

    stated, root = _letters(cells["underlying"]), _letters(listed["root"])
    # After a split or merger the root gains a digit, and the contract no longer delivers 100 plain shares.
    adjusted = (root.str.contains(r"^[A-Z]+\d$") & stated.ne_missing(root)).fill_null(False)
    symbol.warn(adjusted, "{} is an adjusted contract, so its root is taken as an underlying of its own")
    agrees = (stated == _letters(listed["underlying"])) | stated.eq_missing(root)
    agrees |= adjusted & (stated == root.str.head(-1))
    contradictions = [
        (sheet["underlying"], ~agrees),
        (sheet["root"], _letters(cells["root"]) != root),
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
    )


def _letters(names: pl.Series) -> pl.Series:
    """BRK.B, BRK/B and BRKB are one name, as are SPX and ^SPX."""
    return names.str.normalize("NFKC").str.to_uppercase().str.replace_all(r"[-./ ^$_]", "")
