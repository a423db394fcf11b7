"""The one table of what can be held. A new product is a module here, and its line in `PRODUCTS`."""

from riskengine.products.futures import Futures
from riskengine.products.options import Options
from riskengine.products.product import Product
from riskengine.products.rates import Rates
from riskengine.products.stocks import Stocks

PRODUCTS: tuple[type[Product], ...] = (
    Stocks,
    Options,
    Rates,
    Futures,
)
