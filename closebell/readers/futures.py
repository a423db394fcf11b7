"""The prices of listed futures at the close."""

from closebell.readers.dates import dates
from closebell.readers.days import AS_OF_HEADINGS, of_one_day
from closebell.readers.layout import Layout
from closebell.readers.names import in_one_case
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.words import currencies
from riskengine.products.futures import FUTURES

_LAYOUT = Layout(
    "futures",
    {
        "underlying": ("underlying symbol", "underlier", "ticker", "symbol"),
        "expiry": ("expiry date", "expiration", "expiration date", "maturity", "maturity date"),
        "price": ("settle", "settlement", "settlement price", "settle price", "close", "last", "last price"),
        "currency": ("ccy",),
        "as_of": (*AS_OF_HEADINGS, "date", "trade date"),
    },
    needs=(("expiry",), ("price",)),
)


def read_futures(source: Readable) -> Table:
    """underlying, expiry, price and any currency. Of several days, each underlying gives its latest up to the job's.

    An exchange lists contracts that did not settle. Their rows have no price, but may still state a currency.
    """
    sheet = of_one_day(read_sheet(source, _LAYOUT), "underlying")
    underlying, expiry, price = (sheet.require(name) for name in FUTURES.schema)
    frame = sheet.frame({"underlying": in_one_case(underlying), "expiry": dates(expiry), "price": numbers(price)})
    if sheet["currency"]:
        frame = frame.with_columns(currency=currencies(sheet["currency"]))
    is_priced = frame["price"].is_not_null()
    price.warn(~is_priced, "there is no price here, so this contract counts as not quoted")
    if is_priced.any():
        sheet.keeping(is_priced).refuse(FUTURES.faults(frame.filter(is_priced)))
    return sheet.table(frame)
