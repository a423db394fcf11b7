"""Users' files as checked tables.

One mechanism serves every reader: `text` decodes a file, `rows` finds its table, `sheet` finds columns by meaning, and
`numbers`, `dates` and `words` parse their cells. A reader names the columns it wants and checks what they hold.
"""

from closebell.readers.curve import read_curve
from closebell.readers.history import read_history
from closebell.readers.market import read_market
from closebell.readers.points import read_points
from closebell.readers.positions import read_positions
from closebell.readers.quotes import read_quotes
from closebell.readers.sheet import LINE, Table
from closebell.readers.symbols import listed_style

__all__ = [
    "LINE",
    "Table",
    "listed_style",
    "read_curve",
    "read_history",
    "read_market",
    "read_points",
    "read_positions",
    "read_quotes",
]
