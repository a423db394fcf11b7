"""The terms of bonds, swaps and options on rates, in a file of positions."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from closebell.readers.dates import dates
from closebell.readers.layout import Synonyms, key
from closebell.readers.numbers import numbers, point_moved
from closebell.readers.rate_units import unit_of
from closebell.readers.sheet import Column, Sheet
from closebell.readers.words import RIGHTS, blanked, words
from pricing.rates.conventions import FREQUENCIES
from pricing.rates.dates import DAY_COUNT_NAMES
from pricing.rates.holdings import CAPS, HELD, OPTIONS, SWAPS, WITH_COUPONS
from riskengine.portfolio import POSITIONS
from riskengine.products.rates import Rates

RATE_COLUMNS: Synonyms = {
    "maturity": ("maturity date", "end", "end date", "termination date"),
    "start": ("start date", "effective date", "effective", "issue date"),
    "rate": (
        *("fixed rate", "coupon", "coupon rate", "strike rate", "rate (%)", "fixed rate (%)", "coupon (%)"),
        "coupon rate (%)",
        "strike (%)",
    ),
    "notional": ("nominal", "face", "face value", "principal", "notional amount", "par value"),
    "pay_receive": ("pay/rec", "pay/receive", "payer/receiver", "pay/receive fixed", "fixed side"),
    "spread": ("float spread", "spread (%)", "spread (bp)", "spread (bps)", "margin", "margin (bp)", "margin (%)"),
    "frequency": ("fixed frequency", "coupon frequency", "freq"),
    "float_frequency": ("floating frequency",),
    "day_count": ("fixed day count", "day count convention", "dcc"),
    "fixing": ("current fixing", "fixing (%)"),
    "next_fixing": ("next fixing (%)",),
    "normal_vol": ("normal vol (bp)", "normal vol (bps)", "normal vol (%)"),
    "black_vol": ("lognormal vol", "black vol (%)"),
}
RATE_INSTRUMENTS = {name.replace("_", " "): name for name in HELD} | {
    **dict.fromkeys(("irs", "interest rate swap"), "swap"),
    **dict.fromkeys(("ois swap", "overnight index swap"), "ois"),
    **dict.fromkeys(("zero coupon bond", "zero-coupon bond"), "zero_bond"),
    "fixed rate bond": "coupon_bond",
}
NO_UNDERLYING = "rates"

_SIDES = {
    word: side
    for side, short in (("payer", "pay"), ("receiver", "receive"))
    for word in (side, short, f"{short} fixed")
}
_SIDES |= {"rec": "receiver"}
_FREQUENCIES = {"annual": "1", "semiannual": "2", "semi-annual": "2", "quarterly": "4", "monthly": "12", "1y": "1"}
_FREQUENCIES |= {f"{12 // count}m": str(count) for count in FREQUENCIES}
_DAY_COUNTS = {name.replace("act", "actual"): name for name in DAY_COUNT_NAMES}
_DAY_COUNTS |= {"act/365f": "act/365", "act/365 fixed": "act/365", "act/act icma": "act/act"}
_CODES = "usd eur gbp jpy chf cad aud nzd sek nok dkk hkd sgd cny inr mxn brl zar pln krw czk huf ils thb twd clp"
_CURRENCY = rf"^({_CODES.replace(' ', '|')})(?:$|[^a-z]|l?ibor|ois|irs|sofr|swap)"
_INDICES = {
    "sofr": "usd",
    "[e€]str|eonia": "eur",
    "sonia": "gbp",
    "tonar?|tibor": "jpy",
    "saron": "chf",
    "corra": "cad",
}
# As decimals, the sizes from which a number is more likely in another unit.
_TOO_LARGE = {"rate": 0.25, "fixing": 0.25, "next_fixing": 0.25, "spread": 0.1, "normal_vol": 0.1, "black_vol": 5}
_UNPRICED = (
    r"(?i)vol\b|volatility|amorti|callable|call date|index|basis|freq|lag|stub|compound|floor|\bcap\b|reset|roll"
)
_TERMS = replace(
    POSITIONS,
    columns=(*(POSITIONS[name] for name in ("right", "strike", "expiry")), *Rates.terms),
    key=(),
    rules=tuple(rule.only(pl.col("instrument").is_not_null()) for rule in Rates.rules),
)
_STAND_INS = {"maturity": ("expiry",), "rate": ("strike",), "right": ("pay_receive",)}
_FLOATING = (*SWAPS, *CAPS)
_OWNERS = {
    "rate": (*WITH_COUPONS, *_FLOATING, "swaption"),
    "start": (*WITH_COUPONS, *_FLOATING, "swaption"),
    "spread": SWAPS,
    **dict.fromkeys(("frequency", "day_count"), (*WITH_COUPONS, *SWAPS, "swaption")),
    **dict.fromkeys(("float_frequency", "fixing", "next_fixing"), _FLOATING),
    **dict.fromkeys(("normal_vol", "black_vol"), (*CAPS, "swaption")),
}


def _filled(column: Column, rows: pl.Series) -> Column:
    return column.holding(blanked(column.cells)).only(rows) if column else column


def rate_instruments(sheet: Sheet) -> pl.Series:
    """Empty in the other rows. A "bond" is one of them if its coupon and maturity are given.

    A row that only names one, among other holdings, is none: it fails alone, as any unknown instrument does.
    """
    column = sheet["instrument"] or sheet["type"]
    kinds = words(column, RATE_INSTRUMENTS)
    if (is_bond := kinds.is_in(("bond", "bonds")).fill_null(False)).any():
        stated = blanked(sheet["rate"].cells).is_not_null() & blanked(sheet["maturity"].cells).is_not_null()
        kinds = kinds.set(is_bond & stated, "coupon_bond")
    is_held = kinds.is_in(HELD).fill_null(False)
    if is_held.any() and not is_held.all() and not (sheet["maturity"] or sheet["rate"]):
        sided = words(sheet["right"], _SIDES).is_in(("payer", "receiver")).fill_null(False)
        is_held &= (kinds.is_in(("zero_bond", *CAPS)).fill_null(False) | sided) & sheet["expiry"].cells.is_not_null()
    return kinds.set(~is_held, None)


def without_their_terms(sheet: Sheet, instrument: pl.Series) -> Sheet:
    """As the reader of the other positions is to see these rows: with an instrument, an underlying and a quantity."""
    own = instrument.is_not_null()
    for name in ("right", "strike", "expiry", "style"):
        sheet = sheet.with_column(name, sheet[name].cells.set(own, None)) if sheet[name] else sheet
    kind, names = "instrument" if sheet["instrument"] else "type", sheet["currency"].cells.str.to_uppercase()
    underlying = sheet["underlying"].cells
    sheet = sheet.with_column(kind, instrument.fill_null(sheet[kind].cells))
    return sheet.with_column("underlying", underlying.fill_null(names.fill_null(NO_UNDERLYING).set(~own, None)))


def with_notionals(sheet: Sheet, instrument: pl.Series) -> Sheet:
    if not sheet["notional"]:
        return sheet
    notional = _filled(sheet["notional"], instrument.is_not_null())
    if not sheet["quantity"]:
        return sheet.choosing(quantity=notional.headings[0])
    differs = numbers(notional) != numbers(_filled(sheet["quantity"], instrument.is_not_null()))
    notional.refuse(differs, "{} is not the row's quantity: give one of the two, and a multiplier for a number of lots")
    return sheet.with_column("quantity", blanked(sheet["quantity"].cells).fill_null(notional.cells))


def read_rate_terms(sheet: Sheet, instrument: pl.Series) -> dict[str, pl.Series]:
    """Empty in the other rows. `expiry` is an option's, and else the maturity."""

    @functools.cache
    def of(*names: str) -> pl.Series:
        return instrument.is_in(names).fill_null(False)

    def column(name: str) -> Column:
        if not sheet[name]:
            return sheet[name]
        cause = f"{{}} is not used, as only these have a {name}: {', '.join(_OWNERS[name])}"
        sheet[name].warn(~_filled(sheet[name], of(*HELD) & ~of(*_OWNERS[name])).cells.str.contains("^[0.]+%?$"), cause)
        return _filled(sheet[name], of(*_OWNERS[name]))

    terms = _dates(sheet, of(*HELD), of(*OPTIONS), column("start"))
    terms |= {name: _decimals(column(name), _TOO_LARGE[name]) for name in _TOO_LARGE}
    terms |= _strikes(sheet, terms["rate"], of(*SWAPS, *CAPS, "swaption"), of("bond_option"))
    for name in ("frequency", "float_frequency"):
        counts = words(column(name), _FREQUENCIES)
        terms[name] = counts.cast(pl.Float64, strict=False).fill_null(math.nan).set(counts.is_null(), None)
    terms["day_count"] = words(column("day_count"), _DAY_COUNTS)
    terms["right"] = _rights(sheet, of(*SWAPS, "swaption", "bond_option"))
    labels = words(_filled(sheet["underlying"], of(*HELD)))
    for index, code in _INDICES.items() if labels.count() else ():
        labels = labels.str.replace(f"^(?:{index})([^a-z]|$)", f"{code} ")
    terms["currency"] = labels.str.extract(_CURRENCY).str.to_uppercase()
    sheet.refuse(_TERMS.faults(pl.DataFrame({"instrument": instrument, **terms})), _STAND_INS)
    _check_what_is_not_read(sheet, of)
    return {name: values for name, values in terms.items() if values.count()}


def _check_what_is_not_read(sheet: Sheet, of: Callable[..., pl.Series]) -> None:
    styles = words(_filled(sheet["style"], of(*OPTIONS)))
    sheet["style"].refuse(~styles.is_in(("european", "e")), "only European options on rates are priced, and this is {}")
    for name in ("right", "pay_receive"):
        sides = words(_filled(sheet[name], of(*CAPS)), RIGHTS)
        agrees = of("cap") & sides.is_in(("cap", "call")) | of("floor") & sides.is_in(("floor", "put"))
        sheet[name].refuse(
            sides.is_not_null() & ~agrees, "{} is no side of a cap or floor; a sale has a negative quantity"
        )
    for place, heading in enumerate(sheet.headings):
        if re.search(_UNPRICED, heading) and key(heading) not in sheet.layout.known:
            column = sheet.at([place])
            column.warn(
                _filled(column, of(*HELD)).cells.is_not_null(), "{} is not used, though it may bear on the value"
            )


def _dates(sheet: Sheet, own: pl.Series, is_option: pl.Series, starts: Column) -> dict[str, pl.Series]:
    if is_option.any() and sheet.require("maturity").headings == sheet.require("expiry").headings:
        raise sheet.header_error(
            "a swaption or a bond's option needs a column 'expiry' beside this", sheet["maturity"].headings[0]
        )
    ends = _filled(sheet.require("maturity", "expiry"), own)
    expiry, start = dates(_filled(sheet["expiry"], own)), dates(starts)
    maturity = dates(ends).fill_null(expiry.set(is_option, None))
    return {"start": start, "maturity": maturity, "expiry": expiry.fill_null(maturity.set(is_option, None))}


def _decimals(column: Column, too_large: float) -> pl.Series:
    if not column:
        return column.cells.cast(pl.Float64)
    sheet, values, heading = column.sheet, numbers(column, percent=True), column.headings[0]
    is_bare, unit = ~column.cells.str.contains("%").fill_null(True), unit_of(heading)
    unit = 2 * sheet.settings.percent if unit is None and sheet.settings.percent is not None else unit
    values = point_moved(values, unit or 0).zip_with(is_bare, values)
    cause = f"{{}} is too large for a decimal: write 4.5% as 0.045 or with its sign, or head the column '{heading} (%)'"
    column.refuse((values.abs() >= too_large) & is_bare & (unit is None), cause + " or '(bp)'" * (too_large < 0.25))
    return values


def _strikes(sheet: Sheet, rate: pl.Series, on_a_rate: pl.Series, on_a_bond: pl.Series) -> dict[str, pl.Series]:
    """A fixed rate may stand under `strike`."""
    struck = _decimals(_filled(sheet["strike"], on_a_rate), _TOO_LARGE["rate"])
    sheet["strike"].refuse(struck != rate, "{} is not the row's rate: give one of the two")
    return {"rate": rate.fill_null(struck), "strike": numbers(_filled(sheet["strike"], on_a_bond), percent=True)}


def _rights(sheet: Sheet, has_a_right: pl.Series) -> pl.Series:
    right = words(_filled(sheet["right"], has_a_right), _SIDES | RIGHTS)
    return words(_filled(sheet["pay_receive"], has_a_right), _SIDES).fill_null(right)
