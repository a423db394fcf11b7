"""How much of each holding there is, and on which side."""

import polars as pl

from closebell.readers.layout import Synonyms, key
from closebell.readers.numbers import numbers
from closebell.readers.sheet import Sheet
from closebell.readers.words import blanked, words

QUANTITY_COLUMNS: Synonyms = {
    "quantity": (
        *("qty", "qty (quantity)", "position", "contracts", "shares", "units", "pos", "net quantity", "net qty"),
        *("net position", "position size", "open quantity", "open qty", "shares held", "number of shares", "qty #"),
        *("position quantity", "position qty", "signed quantity", "signed qty", "lots", "anzahl", "stück", "quantité"),
    ),
    "side": ("long/short", "buy/sell", "direction", "l/s", "b/s", "quantity direction", "long or short"),
    "long_quantity": ("long qty", "qty long", "quantity long", "long"),
    "short_quantity": ("short qty", "qty short", "quantity short", "short"),
}
_SIDES = {"buy": "long", "b": "long", "l": "long", "sell": "short", "s": "short", "bought": "long", "sold": "short"}
_SIDED = r"(?i)^(?<before>long|short)? *(?<size>.*?\d) *(?<after>long|short)?$"  # 2 Short
_MAY_HOLD_SIDES = ("position", "pos", "type", "positiontype", "positionside")
_TAX_TERM = ("term", "holdingperiod", "holdingterm", "taxterm")  # long and short, but in time


def with_quantity_column(sheet: Sheet) -> Sheet:
    """With columns for the quantity and its side, where the file gives them in another way."""
    if sheet["short_quantity"] and not sheet["quantity"] and sheet["long_quantity"]:
        return _netted(sheet)
    if sheet["short_quantity"] and _holds_sizes(sheet["short_quantity"].cells) and sheet["quantity"]:
        if "quantity" in sheet.layout.chosen or sheet["long_quantity"]:
            return sheet
        cause = "this may or may not be counted in the quantity; say which column holds the long or the net one: "
        raise sheet.header_error(
            cause + sheet.advice_on_column("long_quantity", sheet["quantity"].headings[0]) + ", or quantity",
            sheet["short_quantity"].headings[0],
        )
    if sheet["side"] or "side" in sheet.layout.chosen or not sheet["quantity"]:
        return sheet
    cells = sheet["quantity"].cells
    if cells.str.contains("(?i)long|short").any():
        parts = cells.str.extract_groups(_SIDED).struct.unnest()
        side = parts["before"].fill_null(parts["after"])
        return sheet.with_column("quantity", parts["size"].fill_null(cells)).with_column("side", side)
    return sheet if cells.str.contains(r"[-(\u2212].*\d|\d-").any() else _with_side_by_content(sheet)


def quantities(sheet: Sheet) -> pl.Series:
    """Negative where short."""
    column, side_column = sheet["quantity"], sheet["side"]
    quantity = numbers(column)
    column.refuse(quantity.is_null(), "a position needs a quantity, but has {}")
    column.warn(column.cells.str.contains("[$€£]"), "{} looks like money, but is taken for shares or contracts")
    side = words(side_column, _SIDES)
    sided = side.is_in(("long", "short")).fill_null(False)
    if not sided.any():
        side_column.warn(side.is_not_null(), "{} is neither long nor short, so the quantity is taken as signed")
        return quantity
    side_column.refuse(~sided, "{} is neither long nor short")
    column.refuse((side == "long") & (quantity < 0), "{} is negative, but the position is marked long")
    return quantity.zip_with(side == "long", -quantity.abs())


def _holds_sizes(cells: pl.Series) -> bool:
    return cells.str.contains(r"^[-(]?[0.,]*[1-9][\d.,]*\)?$").any()


def _netted(sheet: Sheet) -> Sheet:
    long, short = numbers(sheet["long_quantity"]), numbers(sheet["short_quantity"])
    net = (long.fill_null(0) - short.abs().fill_null(0)).set(long.is_null() & short.is_null(), None)
    return sheet.with_numbers("quantity", net)


def _with_side_by_content(sheet: Sheet) -> Sheet:
    """No quantity has a sign, so a column that calls some of them short cannot be passed over."""
    for heading, cells in zip(sheet.headings, sheet.columns, strict=True):
        if key(heading) in ("short", "isshort") and (is_short := cells.str.contains("(?i)^(true|yes|y|x)$")).any():
            return sheet.with_column("side", is_short.replace_strict({True: "short"}, default="long"))
        may_hold = key(heading) in _MAY_HOLD_SIDES
        if not may_hold and key(heading) in (*sheet.layout.known, *_TAX_TERM):
            continue
        if not cells.str.contains("(?i)^(short|sell|sold)$").any():
            continue
        if may_hold and blanked(cells).str.contains("(?i)^(long|short)$").all():
            return sheet.with_column("side", cells)
        advice = sheet.advice_on_column("side", heading)
        cause = f'some rows are called short or sold here, but no quantity is negative; {advice}, or side = "" if not'
        raise sheet.header_error(cause, heading)
    return sheet
