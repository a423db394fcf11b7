"""A table with a call and a put in each row, as two tables of one side each."""

import re
from dataclasses import replace

import polars as pl

from closebell.errors import InputError
from closebell.readers.layout import key
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Sheet
from closebell.readers.words import with_gaps

_SURE_SLOPE = 0.5  # by put-call parity it is near 1 or -1
_SIDE = r"(calls?|puts?|ce|pe|c|p)"
_SIDED = re.compile(rf"(?i)\W*{_SIDE}[-_ .]+(.+)|(.+?)[-_ .(]+{_SIDE}\)?")  # Call Bid, C_BID, Bid (Put)
_HUMP = re.compile("(?<=[a-z])(?=[A-Z])")  # CallBid, cBidPx
_COPY = re.compile(r"(\.1|_1|_duplicated_0)$")  # how dataframes tell a repeated heading from the first


def sides(sheet: Sheet) -> dict[str, Sheet]:
    """By right; empty if each row is one option."""
    marked = [_marked(heading) for heading in sheet.headings]
    bare = replace(sheet, headings=[heading for _, heading in marked])
    bids = bare.places("bid")
    if len(bids) == 2 and {marked[place][0] for place in bids} == {"call", "put"}:
        return {
            right: _half(bare, right, [side not in (None, right) for side, _ in marked]) for right in ("call", "put")
        }

    sheet = replace(sheet, headings=[_COPY.sub("", heading) for heading in sheet.headings])
    is_labelled, is_doubled = sheet.places("calls") and sheet.places("puts"), len(sheet.places("bid")) == 2
    if not is_labelled and (not is_doubled or sheet.places("right")):
        return {}
    if not is_doubled or len(sheet.places("ask")) != 2:
        raise sheet.header_error("a table of calls and puts needs a 'Bid' and an 'Ask' column for each")
    keys = [key(heading) for heading in sheet.headings]
    is_second = [found in keys[:place] for place, found in enumerate(keys)]
    is_first = [found in keys[place + 1 :] for place, found in enumerate(keys)]
    left, right = ("call", "put") if _calls_come_first(sheet) else ("put", "call")
    return {left: _half(sheet, left, is_second), right: _half(sheet, right, is_first)}


def _marked(heading: str) -> tuple[str | None, str]:
    """The side that a heading names, and the rest of it."""
    if not (found := _SIDED.fullmatch(_HUMP.sub(" ", heading, 1))):
        return None, heading
    return "call" if (found[1] or found[4])[0] in "cC" else "put", found[2] or found[3]


def _half(sheet: Sheet, right: str, hidden: list[bool]) -> Sheet:
    half = replace(sheet, headings=["" if hide else name for name, hide in zip(sheet.headings, hidden, strict=True)])
    if symbols := half[right + "s"]:
        half = replace(half, layout=replace(half.layout, synonyms={**half.layout.synonyms, "symbol": symbols.headings}))
    return half.keeping(
        half["symbol"].cells.is_not_null() & bool(symbols)
        | half["bid"].cells.is_not_null()
        | half["ask"].cells.is_not_null()
    )


def _calls_come_first(sheet: Sheet) -> bool:
    for row in reversed([*sheet.head.titles, sheet.head.header]):
        named = [
            found[1].lower() for cell in row.cells if (found := re.fullmatch(r"(?i)(call|put)s?( options)?", cell))
        ]
        if len(set(named)) == 2 and row is sheet.head.header:
            return named[0] == "call"
        if len(set(named)) == 2:
            if _slope(sheet) * (1 if named[0] == "call" else -1) > _SURE_SLOPE:
                cause = f"the {named[0]}s are said to come first, but the prices there are of the other kind"
                raise InputError(f"{cause}; correct this row, or remove it", sheet.path, row.line)
            return named[0] == "call"
    if not (slope := _slope(sheet)):
        sheet.warn("nothing says which side holds the calls, so they are taken to come first")
    return slope <= 0


def _slope(sheet: Sheet) -> float:
    """Of the first side's price less the second's, by strike; 0 if unknown. A call gets cheaper against its put."""
    left, right = (numbers(with_gaps(sheet.at([place]))) for place in sheet.places("ask"))
    points = pl.DataFrame({"strike": numbers(sheet.at(sheet.places("strike")[:1])), "gap": left - right}).drop_nulls()
    return points.select((pl.cov("strike", "gap") / pl.col("strike").var()).fill_nan(None)).item() or 0.0
