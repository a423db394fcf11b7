"""Which rows of a broker's export are holdings: not cash, totals, lots, closed legs or the heads of groups."""

import polars as pl

from closebell.errors import InputError
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Sheet
from closebell.readers.symbols import TICKER
from closebell.readers.words import blanked, words

_TOTAL = r"(?i:((grand|sub|account|positions|portfolio|overall) ?)?totals?:?)"
_CASH = (
    r"(?i:(futures |total )?cash( balance| (&|and) (cash investments|money market|sweep vehicle))?|pending activity)"
)
NO_HOLDING = f"{_TOTAL}|{_CASH}"

_MONEY = "(?i)^[$]?(CASH|USD|EUR|GBP|CAD|CHF|JPY)[$]?$"
_SWEEP_FUND = r"^[A-Z0-9]+\*\*$"
# An option below the row that names its underlying: 100 (Weeklys) 22 SEP 23 [PM] 452.5 CALL
_LEG = (
    r"(?i)^(?:(?<size>\d+) )?(?<series>\(\w+\) )?(?<expiry>\d\d? [a-z]{3} \d\d+) "
    r"(?<time>\[[ap]m\] )?(?<terms>\S+ (?:call|put))$"
)
_WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "VIX": "VIXW"}


def holdings(sheet: Sheet) -> Sheet:
    sheet = _ungrouped(_without_lots(_without_cash_and_totals(sheet)))
    if sheet["symbol"] and not sheet["id"] and (closed := numbers(sheet["quantity"]).eq_missing(0)).any():
        sheet = sheet.keeping(~closed)
    if sheet.lines.is_empty():
        raise InputError("there are no holdings, only cash, totals and closed positions", sheet.path)
    return sheet


def _without_cash_and_totals(sheet: Sheet) -> Sheet:
    labels = [column.cells for name in ("id", "book", "symbol", "underlying") if (column := sheet[name])]
    others = sheet.columns if sheet["quantity"].cells.has_nulls() else sheet.columns[:1]
    anywhere = [*labels, sheet["description"].cells, *others]
    if not any(cells.str.contains(f"^(?:{NO_HOLDING})$|{_SWEEP_FUND}").any() for cells in anywhere):
        return sheet
    # CASH and TOTAL are tickers too, and anything may be an id or a book.
    name = blanked(sheet["symbol"].cells).fill_null(blanked(sheet["underlying"].cells))
    label = pl.select(pl.coalesce(*labels, *anywhere)).to_series()
    has_quantity = blanked(sheet["quantity"].cells).is_not_null()
    has_instrument = blanked(sheet["instrument"].cells).is_not_null()
    says_so = [cells.str.contains(f"^(?:{NO_HOLDING})$") & (name.is_null() | (name == cells)) for cells in anywhere]
    balance = pl.select(pl.any_horizontal(says_so)).to_series() & ~has_quantity
    total = label.str.contains(f"^{_TOTAL}$") & (name.is_null() | (name == label)) & ~has_instrument
    is_cash = sheet["description"].cells.str.contains(f"^{_CASH}$") & name.fill_null("CASH").str.contains(_MONEY)
    sheet["quantity"].warn(is_cash & has_quantity, "{} is taken for an amount of cash, and its row left out")
    sheet["quantity"].warn(total & has_quantity, "{} is taken for a total, and its row left out")
    return sheet.keeping(~(balance | total | is_cash | name.str.contains(_SWEEP_FUND)).fill_null(False))


def _without_lots(sheet: Sheet) -> Sheet:
    """Lots repeat the holding that they make up."""
    if not sheet["detail"] or not ((detail := words(sheet["detail"])) == "summary").any():
        return sheet
    return sheet.keeping(detail.ne_missing("lot"))


def _ungrouped(sheet: Sheet) -> Sheet:
    """Where a ticker with no quantity heads the rows of its shares and options, each of those gets a whole symbol."""
    column, quantity = sheet["symbol"], sheet["quantity"].cells
    if not column or not quantity.has_nulls():
        return sheet
    is_head = (quantity.is_null() & column.cells.str.contains(f"{TICKER}|^/")).fill_null(False)
    leg = column.cells.str.extract_groups(_LEG).struct.unnest()
    is_long_name = ~column.cells.str.contains(TICKER) & column.cells.str.contains(r"^\D")
    if not is_head[0] or not (leg["terms"].is_not_null().any() or is_long_name.head(2).last()):
        return sheet
    column.warn(is_head & is_head.shift(-1, fill_value=True), "no position stands below {}; was its group collapsed?")
    ticker = column.cells.set(~is_head, None).forward_fill()
    is_future = ticker.str.starts_with("/")
    is_unread = ~is_head & ~is_future & leg["terms"].is_null() & column.cells.str.contains(r"(?i)\d (CALL|PUT)$")
    column.refuse(is_unread, "{} is not a standard option like '100 15 DEC 23 450 CALL'")
    # Shares stand right below their ticker. Any other row is one of the balances that close the statement.
    is_other = ~is_head & ~is_future & leg["terms"].is_null() & ~is_head.shift(fill_value=False)
    is_amount = quantity.is_null() | quantity.str.contains("[$€£]") | column.cells.str.contains(f"^{_CASH}$")
    is_balance = is_other & (is_other & is_amount).fill_null(False).cum_max()
    column.refuse(is_other & ~is_balance, "{} is neither an option nor the shares that stand right below a ticker")
    column.warn(is_balance, "{} is taken for a balance, and its row left out")
    is_weekly = leg["series"].is_not_null() | leg["time"].str.contains("(?i)p").fill_null(False)
    symbol = ticker.replace(_WEEKLY_ROOTS).zip_with(is_weekly, ticker) + " " + leg["expiry"] + " " + leg["terms"]
    sheet = sheet.with_column("symbol", symbol.fill_null(ticker))
    sheet = sheet if sheet["multiplier"] else sheet.with_column("multiplier", leg["size"])
    return sheet.keeping(~is_head & ~is_balance)
