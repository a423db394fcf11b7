"""Option chains: a row for each option, or a call and a put in each row."""

import datetime as dt
from dataclasses import replace

import polars as pl

from closebell.errors import InputError
from closebell.readers.contracts import CONTRACT_COLUMNS, STYLES, read_contracts, require_terms, with_symbol_column
from closebell.readers.dates import ANY_DATE, dates
from closebell.readers.days import AS_OF_HEADINGS
from closebell.readers.layout import Layout, key
from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.prices import PRICE_COLUMNS, has_prices, read_prices
from closebell.readers.sheet import LINE, Column, Sheet, Table, read_sheet
from closebell.readers.sides import sides
from closebell.readers.source import Readable
from closebell.readers.symbols import listed_styles
from closebell.readers.titles import GROUP, with_contract_facts, with_market_facts
from closebell.readers.words import with_gaps

OLDEST_QUOTES = dt.timedelta(7)
CONTRACT = ("underlying", "root", "expiry", "strike", "right")

_LAYOUT = Layout(
    "quotes",
    {
        **CONTRACT_COLUMNS,
        **PRICE_COLUMNS,
        "bid": ("bid price", "best bid", "best bid price", "bid px", "px bid", "bid eod", "bid 1545"),
        "ask": (
            *("ask price", "best ask", "offer", "best offer", "best ask price", "offer price", "ask px", "px ask"),
            *("ask eod", "ask 1545"),
        ),
        "spot": (
            *("spot price", "spot ref", "index price", "underlying price", "underlying last", "underlying last price"),
            *("underlying value", "underlying close", "stock price", "active underlying price", "stk px"),
            "stock price close",
        ),
        "underlying_price": (),  # of a coin's options, each expiry's forward
        "date": ("quote date", "as of", "data date", *AS_OF_HEADINGS, "price date", "trade date", "trading date"),
        "quote_time": (
            *("quote datetime", "quote timestamp", "quote readtime", "timestamp", "last update", "updated"),
            "updated at",
        ),
        "last_trade": ("last trade date", "last trade time", "last trade date (edt)", "last trade date (est)"),
        "calls": (),
        "puts": (),
    },
    needs=(("strike", "symbol", "calls", "instrument"), ("bid", "price")),
    group=GROUP,
)
_DEAREST_IN_THOUSANDTHS = 0.001  # of a strike, which is the strike itself if that is in thousandths
_CLOCKS = ("%I:%M:%S %p", "%I:%M %p", "%I:%M%p", "%H:%M:%S", "%H:%M")
_DEAREST_IN_COIN = 0.01  # of the strikes: prices that all lie below it cannot be in the strikes' currency


def read_quotes(source: Readable) -> Table:
    """underlying, root, instrument, expiry, strike, right, bid, ask, spot and date of every option in the file.

    `time` follows where a contract is quoted several times a day.
    A file with times in place of expiries has the columns of `read_prices`.
    """
    sheet = read_sheet(source, _LAYOUT)
    if has_prices(sheet):
        return sheet.table(read_prices(sheet))
    sheet = with_contract_facts(sheet)
    if halves := sides(sheet):
        options = pl.concat(_side(half, right) for right, half in halves.items()).sort(LINE, "right")
    else:
        sheet.warn_of_misspellings("underlying", "symbol", "instrument", "spot", "date")
        options = _options(with_symbol_column(_without_thousandths(sheet)))
    if options.is_empty():
        raise InputError("there are no options in the table", sheet.path)
    if options.select(*CONTRACT, "date").is_duplicated().any():
        options = _told_apart(sheet, options)
    last_trade = _last_trade(sheet)
    return replace(sheet.table(with_market_facts(sheet, options)), last_trade=last_trade)


def _without_thousandths(sheet: Sheet) -> Sheet:
    """OptionMetrics multiplies strikes by 1,000, and many of its users divide them again."""
    if [key(heading) for heading in sheet["right"].headings] != ["cpflag"] or not (sheet["strike"] and sheet["ask"]):
        return sheet
    strike, ask = numbers(sheet["strike"]), numbers(with_gaps(sheet["ask"]))
    if not ((strike % 10 == 0).all() and (ask / strike < _DEAREST_IN_THOUSANDTHS).sum() > 0.75 * ask.count()):
        return sheet
    sheet.warn("the strikes are taken to be in thousandths, as OptionMetrics gives them", sheet["strike"].headings[0])
    if not sheet["root"] and sheet["symbol"]:  # which repeats the strike, in a spelling of its own
        root = sheet["symbol"].cells.str.extract(r"^([A-Z]+)")
        sheet = sheet.with_column("root", root).with_column("underlying", sheet["underlying"].cells.fill_null(root))
    return sheet.choosing(symbol="").with_numbers("strike", strike / 1000)


def _told_apart(sheet: Sheet, options: pl.DataFrame) -> pl.DataFrame:
    """Contracts repeat within a day. Several snapshots must not pass for one."""
    for name in ("quote_time", "date"):
        clock = sheet[name].cells.str.extract(r"(?i)[ T](\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?)").str.to_uppercase()
        if clock.n_unique() > 1:
            times = clock.to_frame("clock").select(
                time=pl.coalesce(pl.col("clock").str.to_time(form, strict=False) for form in _CLOCKS)
            )
            return options.join(times.with_columns(sheet.lines.alias(LINE)), on=LINE, maintain_order="left")
    if options["date"].count() or "date" in sheet.layout.chosen:
        return options
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        is_dates = key(heading) not in sheet.layout.known and cells.str.contains(f"^(?:{ANY_DATE})").all()
        dated = options.join(pl.DataFrame({LINE: sheet.lines, "day": cells}), on=LINE) if is_dates else None
        if dated is not None and dated.n_unique([*CONTRACT, "day"]) > dated.n_unique(CONTRACT):
            cause = "contracts repeat under several of these dates; if they are those of the quotes, "
            raise sheet.header_error(cause + sheet.advice_on_column("date", heading) + ', or else date = ""', heading)
    return options


def _side(half: Sheet, right: str) -> pl.DataFrame:
    if not (symbols := half[right + "s"]):
        return _options(half.with_column("right", right))
    options = _options(half, month_first=True)
    symbols.refuse(options["right"] != right, f"{{}} does not belong among the {right}s")
    return options


def _options(sheet: Sheet, month_first: bool = False) -> pl.DataFrame:
    bid, ask = sheet.require("bid"), sheet.require("ask")
    contracts = read_contracts(sheet, month_first)
    require_terms(sheet, contracts, pl.repeat(True, contracts.height, eager=True))
    underlying, instrument = contracts["underlying"], contracts["instrument"]
    if underlying.is_not_null().any():
        (sheet["underlying"] or sheet["symbol"]).refuse(
            underlying.is_null(), "an option needs an underlying, but has {}"
        )
    cause = "{} is neither european nor american"
    (sheet["instrument"] or sheet["type"]).refuse(~instrument.is_in(("option", *STYLES)), cause)
    columns = {
        "underlying": underlying,
        "root": contracts["root"],
        "instrument": listed_styles(contracts["root"]).zip_with(instrument == "option", instrument),
        **{name: contracts[name] for name in ("expiry", "strike", "right")},
        "bid": numbers(with_gaps(bid)),
        "ask": numbers(with_gaps(ask)),
        "spot": positive_numbers(sheet["spot"]),
        "date": dates(sheet["date"], month_first) if sheet["date"] else _days(sheet["quote_time"]),
    }
    options = sheet.frame(columns)
    return _out_of_coin(sheet, options, contracts["on_coin"]) if contracts["on_coin"].any() else options


def _out_of_coin(sheet: Sheet, options: pl.DataFrame, on_coin: pl.Series) -> pl.DataFrame:
    """Prices in coin become dollars at the expiry's forward, which is how the exchange's volatilities price them."""
    level = positive_numbers(sheet["underlying_price"]).fill_null(options["spot"])
    is_small = (pl.col("ask").max() < _DEAREST_IN_COIN * pl.col("strike").median()).over("underlying")
    in_coin = options.select(is_small & pl.col("underlying").is_in(("BTC", "ETH"))).to_series() & on_coin
    in_coin &= ~sheet["symbol"].cells.str.contains("(?i)USD[CT]")
    advice = sheet.source.advice("spot", "65000")
    sheet["ask"].refuse(in_coin & level.is_null(), f"{{}} is in coin, and there is no price of the coin; {advice}")
    sheet["ask"].warn(in_coin, "{} is in coin, and is converted at the price of its underlying")
    if sheet.places("spot") == sheet.places("underlying_price"):  # the first forward is the nearest thing to a spot
        options = options.with_columns(pl.col("spot").sort_by("expiry").first().over("underlying", "date"))
    return options.with_columns(pl.col("bid", "ask") * level.set(~in_coin.fill_null(False), 1.0))


def _days(stamps: Column) -> pl.Series:
    """A chain can do without its time stamps, so those that cannot be read do not refuse it."""
    try:
        return dates(stamps)
    except InputError as error:
        stamps.sheet.warnings.append(f"{error}; the column is not used")
        return dates(stamps.sheet.at([]))


def _last_trade(sheet: Sheet) -> dt.date | None:
    if len(sheet.places("last_trade")) != 1 or sheet.places("date"):
        return None
    days = _days(column := sheet["last_trade"])
    if not isinstance(latest := days.max(), dt.date):
        return None
    cause = f"the option last traded at {{}}, over a week before {latest}, so its quote may be stale"
    column.warn(days < latest - OLDEST_QUOTES, cause)
    return latest
