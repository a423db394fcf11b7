"""What a chain's titles, the labels of its groups and its file's name say of all the options below them."""

import re
from dataclasses import replace

import polars as pl

from closebell.readers.dates import ANY_DATE, dates
from closebell.readers.numbers import positive_numbers
from closebell.readers.sheet import Column, Sheet

# A row that heads one expiry's options, or the calls or the puts.
GROUP = (
    r"(?i)^(?:calls|puts)$|^(?:(?:calls|puts|expir\w*(?: date)?)\W+(?:for |expiring )?)?"
    rf"(?:[a-z]{{3,9}},? )?(?:{ANY_DATE})(?:$| *\(| +[a-z])"
)

# Each is looked for in a title's cells joined by tabs, as a label and its value may share a cell or have one each.
_SPOT = (
    r"(?:^|\t)(?P<label>Last|Spot|(?:Last|Spot|Underlying|Stock) (?:price|value))(?::\s*|\t)(?P<value>[^\t]+)",
    r"^(?P<label>\S+) \([^\t]*\)\t(?P<value>[\d.,]+)(?:\t|$)",  # SPX (S&P 500 INDEX),1290.59
)
_DATE = (
    r"(?:^|\t)(?P<label>(?:Quote |Trade )?Date)(?::\s*|\t)(?P<value>[^\t]+)",
    rf"\b(?P<label>as o[fn]):?\s*(?P<value>{ANY_DATE})",
    rf"^(?P<label>)(?P<value>{ANY_DATE}) @ \d",
    rf"\b(?P<label>quote for) \S+ on (?P<value>{ANY_DATE})",
)
_EXPIRY = (rf"\b(?P<label>Expir\w*(?: date)?):?\s*(?P<value>{ANY_DATE})",)
_UNDERLYING = (
    r"(?:^|\t)(?P<label>Underlying(?: index)?|Symbol|Ticker)(?::\s*|\t)[$^]?(?P<value>(?-i:[A-Z][A-Z0-9.]*))(?:\s|$)",
    r"\b(?P<label>quotes? for) (?P<value>(?-i:[A-Z][A-Z0-9.]*))\b",
    r"^(?P<label>)[$^]?(?P<value>(?-i:[A-Z][A-Z0-9.]*)) \([^\t]*\)\t[\d.,]+",
)
_YEARLESS = r"^[A-Za-z]{3} \d\d?$"  # an expiry below the label of its group, which has the year
# India's National Stock Exchange names its downloads so. All its options are European.
_FILE_NAME = re.compile(r"(?i)option-chain-\w+-(?P<underlying>.+?)-(?P<expiry>\d\d?-[a-z]{3}-\d{4})")


def with_contract_facts(sheet: Sheet) -> Sheet:
    """With columns for the underlying, expiry and right, where there are none and something else states them."""
    if sheet.places("calls") or any(sheet.at([at]).cells.str.contains(r"\d{4}").any() for at in sheet.places("symbol")):
        return sheet  # the symbols say it all
    named = _FILE_NAME.match(sheet.path.name)
    if named and not sheet.places("style"):
        sheet = sheet.with_column("style", "european")
    if not sheet.places("underlying") and not sheet.places("symbol"):
        if title := _from_title(sheet, _UNDERLYING):
            sheet = sheet.with_column("underlying", title.cells[0])
        elif named:
            sheet = sheet.with_column("underlying", named["underlying"].upper())
    if (
        sheet.groups.is_not_null().all()
        and len(sheet.places("expiry")) == 1
        and sheet["expiry"].cells.str.contains(_YEARLESS).all()
    ):
        sheet = sheet.choosing(expiry="")
    if not sheet.places("expiry"):
        if (labelled := sheet.groups.str.extract(f"({ANY_DATE})")).is_not_null().any():
            sheet = sheet.with_column("expiry", labelled)
            if labelled.n_unique() == 1 and "expir" not in sheet.groups[0].lower():
                sheet.warn(f"{labelled[0]!r} above the table is taken for the expiry")
        elif title := _from_title(sheet, _EXPIRY):
            sheet = sheet.with_column("expiry", title.cells[0])
        elif named:
            sheet = sheet.with_column("expiry", named["expiry"])
    rights = sheet.groups.fill_null(sheet.settings.sheet or "").str.extract(r"(?i)^(call|put)s")
    if rights.is_not_null().any() and not sheet.places("right") and not sheet.places("type"):
        sheet = sheet.with_column("right", rights)
    return sheet


def with_market_facts(sheet: Sheet, options: pl.DataFrame) -> pl.DataFrame:
    """With the spot and the date of the titles, where there are no such columns."""
    if not sheet.places("spot") and (spot := _from_title(sheet, _SPOT)):
        # An adjusted contract does not deliver the share whose price is in the title.
        standard = ~pl.col("root").str.contains(r"\d$").fill_null(False)
        options = options.with_columns(spot=pl.when(standard).then(pl.lit(positive_numbers(spot)[0], pl.Float64)))
        if options.filter(standard)["underlying"].n_unique() > 1:
            sheet.warn("the title gives one spot for several underlyings, so it is not used")
            options = options.with_columns(spot=pl.lit(None, pl.Float64))
    if not options["date"].count() and (date := _from_title(sheet, _DATE)):
        is_american = bool(sheet.places("calls")) or date.headings == ["quote for"]  # Cboe's, or thinkorswim's
        options = options.with_columns(date=pl.lit(dates(date, is_american)[0], pl.Date))
    return options


def _from_title(sheet: Sheet, patterns: tuple[str, ...]) -> Column | None:
    """The labelled value above the table, as a column of one cell."""
    for pattern in patterns:
        for title in sheet.head.titles:
            is_header = title.is_words and len(title.filled) > 2 and ":" not in "".join(title.filled)
            if not is_header and (found := re.search(pattern, "\t".join(title.filled), re.IGNORECASE)):
                cells = pl.Series([found["value"]])
                alone = replace(sheet, lines=pl.Series([title.line]), columns=[cells], groups=cells)
                return Column(alone, [found["label"]], cells)
    return None
