"""Users' files as checked tables.

One mechanism serves every reader. `text` decodes a file, and `typed` gives workbooks, Parquet and dataframes as text.
`rows` finds the header that a reader's `Layout` asks for, `tables` the rows below it, and `sheet` the columns by their
meaning. `numbers`, `dates`, `words`, `symbols` and `tenors` parse the cells, and a reader checks what they hold.
"""

import pkgutil
from collections.abc import Callable

from closebell.readers.curve import read_curve
from closebell.readers.futures import read_futures
from closebell.readers.history import read_history
from closebell.readers.market import read_market
from closebell.readers.points import read_points
from closebell.readers.positions import read_positions
from closebell.readers.quotes import read_quotes
from closebell.readers.rate_options import read_rate_options
from closebell.readers.schedules import read_dividends
from closebell.readers.sheet import LINE, Table
from closebell.readers.source import Settings, Source
from closebell.readers.symbols import INDEX_ROOTS, listed_style
from riskengine.tables import Table as Declaration

__all__ = [
    "INDEX_ROOTS",
    "LINE",
    "Settings",
    "Source",
    "Table",
    "listed_style",
    "read_curve",
    "read_dividends",
    "read_futures",
    "read_history",
    "read_market",
    "read_points",
    "read_positions",
    "read_quotes",
    "read_rate_options",
    "reader_of",
]


def reader_of(table: Declaration) -> Callable[[Source], Table]:
    """The reader of a table that a product declares. It is `read_NAME`, in the module here of the table's name."""
    reader: Callable[[Source], Table] = pkgutil.resolve_name(f"{__name__}.{table.name}:read_{table.name}")
    return reader
