"""Holdings: the plain layout, and broker exports that name them by symbol."""

import polars as pl

from closebell.readers.contracts import (
    CONTRACT_COLUMNS,
    ON_FUTURES,
    TERMS,
    read_contracts,
    require_terms,
    with_symbol_column,
)
from closebell.readers.days import AS_OF_HEADINGS, of_one_day
from closebell.readers.holdings import NO_HOLDING, holdings
from closebell.readers.layout import Layout, key
from closebell.readers.names import in_one_case
from closebell.readers.numbers import positive_numbers
from closebell.readers.quantities import QUANTITY_COLUMNS, quantities, with_quantity_column
from closebell.readers.rate_positions import (
    RATE_COLUMNS,
    rate_instruments,
    read_rate_terms,
    with_notionals,
    without_their_terms,
)
from closebell.readers.sheet import Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.symbols import ABROAD, listed_styles
from closebell.readers.terms import TERM_COLUMNS, read_terms
from closebell.readers.words import currencies
from pricing.catalogue import INSTRUMENTS
from pricing.rates.holdings import HELD
from riskengine.portfolio import PRODUCT_OF
from scheduler.risk.request import MOST_POSITIONS

_OF_TRADES = ("exec time", "time placed", "transaction type", "trans code", "action", "proceeds")
_ACCOUNT = r"(?:\.\.\.|[X*]{3}-?)\d{3,4}$"  # above each table of an export of several: Roth IRA ...002
_LAYOUT = Layout(
    "positions",
    {
        **CONTRACT_COLUMNS,
        "id": ("position id",),
        "book": (
            *("portfolio", "account name", "account", "account number", "account id", "client account id", "account #"),
            "acct",
        ),
        **QUANTITY_COLUMNS,
        "as_of": (*AS_OF_HEADINGS, "position date"),
        "multiplier": ("contract multiplier", "mult", "contract size", "lot size"),
        "currency": ("ccy", "currency primary"),
        "detail": ("data discriminator", "level of detail"),
        **TERM_COLUMNS,
        **RATE_COLUMNS,
    },
    needs=(("underlying", "symbol", "instrument"), ("quantity", "long_quantity", "notional")),
    foreign=(*_OF_TRADES, "trade date", "settlement date", "date/time", "pay date"),
    section=r"(?i)^((long|short) )?(open )?(positions|holdings)$|^POST$",
    aside=NO_HOLDING,
    group=_ACCOUNT,
    most_rows=MOST_POSITIONS,
)
_FUTURE = r"^\.?/[A-Z0-9]"
_CUSIP = r"^\d{3}[0-9A-Z]{5}\d$"
_MUTUAL_FUND = r"^[A-Z]{4}X$"
_INDIAN_OPTION = r"(?i)\d ?[CP]E$"
_LISTED_MULTIPLIER = 100.0


def read_positions(source: Readable) -> Table:
    """id, book, underlying, root, instrument, right, strike, expiry, quantity and multiplier, in file order.

    Further terms and `currency` follow where the file has them.
    """
    sheet = read_sheet(source, _LAYOUT)
    if (in_rates := rate_instruments(sheet)).count():
        sheet = with_notionals(sheet, in_rates)
    sheet = with_quantity_column(
        sheet if in_rates.count() and sheet["underlying"].cells.is_null().all() else with_symbol_column(sheet)
    )
    if in_rates.has_nulls():
        sheet.require("underlying", "symbol")
    sheet.require("quantity")
    for heading in (heading for heading in sheet.headings if heading.lower() in _OF_TRADES):
        sheet.warn("this looks like a list of trades, but each row is taken for a holding", heading)
    if misspelled := sheet.misspelling("multiplier"):  # too costly for a mere warning: a factor of 100
        advice = sheet.advice_on_column("multiplier", misspelled)
        raise sheet.header_error(f"this looks like 'multiplier'; spell it so, rename it, or {advice}", misspelled)
    sheet.warn_of_misspellings("id", "book", "symbol", "instrument", *TERMS)

    sheet = holdings(of_one_day(sheet, "book"))
    rate_terms = {}
    if (in_rates := rate_instruments(sheet)).count():
        sheet.warn_of_misspellings(*RATE_COLUMNS)
        rate_terms, sheet = read_rate_terms(sheet, in_rates), without_their_terms(sheet, in_rates)
    from_schwab = any(title.filled[0].startswith("Positions for") for title in sheet.head.titles)
    contracts = _with_instruments(sheet, read_contracts(sheet, month_first=from_schwab), in_rates)
    columns = {
        "id": _ids(sheet, contracts, _described(in_rates, rate_terms)),
        "book": (in_one_case(sheet["book"]) if sheet["book"] else sheet.groups).fill_null(""),
        **{name: contracts[name] for name in ("underlying", "root", "instrument", *TERMS)},
        "quantity": quantities(sheet),
        "multiplier": _multipliers(sheet, contracts),
        **read_terms(sheet, contracts["instrument"]),
    }
    if sheet["currency"]:
        columns["currency"] = currencies(sheet["currency"])
    columns |= {name: columns[name].fill_null(own) if name in columns else own for name, own in rate_terms.items()}
    if rate_terms and "currency" in columns:
        columns["underlying"] = _one_label_a_currency(columns["underlying"], columns["currency"], in_rates)
    _warn_of_days(sheet, pl.DataFrame(columns).select("book", "underlying", *TERMS))
    return sheet.table(sheet.frame(columns))


def _one_label_a_currency(labels: pl.Series, currency: pl.Series, in_rates: pl.Series) -> pl.Series:
    """An underlying has one currency, but a label of positions in rates may stand in several."""
    table, label, code = pl.DataFrame({"label": labels, "code": currency}), pl.col("label"), pl.col("code")
    is_shared = (code.drop_nulls().n_unique().over("label") > 1) & code.is_not_null() & pl.lit(in_rates).is_not_null()
    return table.select(pl.when(is_shared).then(label + " " + code).otherwise(label)).to_series()


def _warn_of_days(sheet: Sheet, held: pl.DataFrame) -> None:
    """A plain "date" may be that of each trade, or of each day's copy of the whole book."""
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        if key(heading) == "date" and not sheet["as_of"] and held.with_columns(date=cells).n_unique() > held.n_unique():
            cause = "a holding stands under several dates, and all are added up; if only one day's rows are meant, "
            sheet.warn(cause + sheet.advice_on_column("as_of", heading), heading)


def _with_instruments(sheet: Sheet, contracts: pl.DataFrame, in_rates: pl.Series) -> pl.DataFrame:
    """Settle what each row holds, and check that it has the terms of that instrument and no others."""
    symbol = sheet["symbol"]
    unstated = contracts["instrument"].is_null()
    instrument = contracts["instrument"].fill_null("stock")
    is_on_a_future = symbol.cells.str.contains(_FUTURE).fill_null(False) | instrument.is_in(ON_FUTURES)
    is_struck = (instrument == "future_option") | contracts["right"].is_not_null() | contracts["strike"].is_not_null()
    is_struck |= symbol.cells.str.starts_with("./").fill_null(False)
    instrument = instrument.set(is_on_a_future, "future").set(is_on_a_future & is_struck, "future_option")
    for pattern, kind in ((_CUSIP, "bond"), (_MUTUAL_FUND, "mutual fund")):
        instrument = instrument.set(unstated & symbol.cells.str.contains(pattern).fill_null(False), kind)
    if (is_bare := instrument.is_in(HELD) & in_rates.is_null()).any():
        instrument = (instrument + " with no maturity").zip_with(is_bare, instrument)
    is_stock, is_option = instrument == "stock", instrument.is_in(("option", *INSTRUMENTS))

    underlying = contracts["underlying"]
    underlying = underlying.zip_with(underlying.is_not_null() | is_stock | is_option, symbol.cells)
    cause = "{} is neither a ticker nor an option symbol such as SPY231215C00450000 or SPY 12/15/2023 450.00 C"
    symbol.refuse(underlying.is_null() & symbol.cells.is_not_null(), cause)
    named = sheet["underlying"] or symbol
    named.refuse(underlying.is_null(), "a position needs an underlying, but has {}")
    # Beside an underlying, a symbol that cannot be read might still be an option's.
    unread = unstated & is_stock & symbol.cells.str.contains(r"\d{4}.*[CP]|\d ?[CP]\b|CALL|PUT\b")
    symbol.refuse(unread & (symbol.cells.str.len_chars() > 10), cause)
    if len(sheet.places("description")) == 1:
        of_option = sheet["description"].cells.str.contains(
            r"(?i)\b(CALL|PUT)\b.*(\$\d|\d/\d)|(\$\d|\d/\d).*\b(CALL|PUT)\b"
        )
        sheet["description"].refuse(
            unstated & is_stock & of_option, "{} looks like an option, but its terms are not given"
        )

    require_terms(sheet, contracts, is_option)
    for term in ("strike", "expiry", "right"):
        cause = f"a stock has no {term}, but this one has {{}}; empty the cell or change the instrument"
        (sheet[term] or sheet["type"]).refuse(is_stock & contracts[term].is_not_null(), cause)

    unstyled = instrument == "option"
    cause = (
        "the option on {} has no exercise style, so it takes the listed one; give european or american as instrument"
    )
    named.warn(unstyled & ~contracts["has_option_symbol"], cause)
    named.warn(unstated & symbol.cells.is_null(), "{} has no instrument and no option terms, so it is taken for stock")
    instrument = listed_styles(underlying).zip_with(unstyled, instrument)
    return contracts.with_columns(underlying=underlying, instrument=instrument)


def _described(instrument: pl.Series, terms: dict[str, pl.Series]) -> pl.Series:
    """What tells one position in rates from another."""
    parts = [terms[name] for name in ("expiry", "rate", "strike", "right") if name in terms]
    return pl.select(pl.concat_str(instrument, *parts, separator=" ", ignore_nulls=True).replace("", None)).to_series()


def _ids(sheet: Sheet, contracts: pl.DataFrame, in_rates: pl.Series) -> pl.Series:
    if column := sheet["id"]:
        column.refuse(column.cells.is_null(), "a position has no id; give every row one, or leave the column out")
        column.refuse_repeats(column.cells, "the id {} is used twice")
        return column.cells
    # Named for what is held, not for its row, so that a holding keeps its id from one day's file to the next.
    strike = pl.col("strike").cast(pl.String).str.strip_suffix(".0")
    described = pl.concat_str("underlying", "expiry", strike, "right", in_rates, separator=" ", ignore_nulls=True)
    symbol = sheet["symbol"].cells.str.strip_prefix("-")  # a mark of options, which would pass for a formula
    is_bare = contracts["strike"].is_not_null() & ~symbol.str.contains(r"\d").fill_null(False)  # only its ticker
    names = contracts.select(name=pl.coalesce(symbol.set(is_bare, None), described)).with_row_index()
    repeats = names.filter(~pl.col("name").is_first_distinct())
    numbered = repeats.select(pl.format("{} #{}", "name", pl.col("name").cum_count().over("name") + 1))
    return names["name"].scatter(repeats["index"], numbered.to_series())


def _multipliers(sheet: Sheet, contracts: pl.DataFrame) -> pl.Series:
    column, symbol = sheet["multiplier"], sheet["symbol"]
    given = positive_numbers(column)
    lacking = given.is_null() & contracts["instrument"].is_in(INSTRUMENTS)
    listed = lacking & symbol.cells.is_not_null() & ~contracts["on_coin"]
    in_units = listed & symbol.cells.str.contains(_INDIAN_OPTION)
    symbol.warn(in_units, "{} has no multiplier, so its quantity is taken for units of the underlying, not lots")
    listed &= ~in_units
    cause = "{} is not listed in the US, but takes the multiplier 100; if it has another, add a column 'multiplier'"
    symbol.warn(listed & contracts["underlying"].is_in(ABROAD), cause)
    cause = "the option on {} has no multiplier, so it takes the listed 100"
    symbol.warn(listed & ~contracts["has_option_symbol"], cause)
    if column:
        column.warn(lacking & ~listed & ~in_units, "the option has no multiplier, so it takes 1")
    usual = {name: product.usual_multiplier for name, product in PRODUCT_OF.items()}
    otherwise = contracts["instrument"].replace_strict(usual, default=1.0, return_dtype=pl.Float64)
    return given.set(listed, _LISTED_MULTIPLIER).fill_null(otherwise)
