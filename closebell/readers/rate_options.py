"""Quotes of caps, floors and swaptions: a row for each, or a matrix of expiries by tenors or of tenors by strikes."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import polars as pl

from closebell.errors import InputError
from closebell.readers.dates import dates
from closebell.readers.layout import Layout, key
from closebell.readers.numbers import numbers, positive_numbers
from closebell.readers.rate_units import decimals, unit_of
from closebell.readers.rows import VALUE
from closebell.readers.sheet import LINE, Column, Sheet, Table, read_sheet
from closebell.readers.source import Readable
from closebell.readers.tenors import tenor_of
from closebell.readers.words import blanked, words
from riskengine.market.tables import QUOTED_OPTION, is_a_tenor, repeats

QUOTES = ("price", "black_vol", "normal_vol")


def _with(units: str, *headings: str) -> tuple[str, ...]:
    return tuple(f"{heading} {unit}" for heading in headings for unit in ("", *units.split()))


def _vols(*kinds: str) -> tuple[str, ...]:
    names = (f"{kind} {word}" for kind in kinds for word in ("vol", "volatility", "implied vol"))
    return _with(_UNITS, *names)


_UNITS, _TIMES = "% percent pct bp bps decimal", "years yrs y months"
_LAYOUT = Layout(
    "options on rates",
    {
        "date": ("as of", "quote date", "trade date"),
        "instrument": ("product", "kind", "type"),
        "right": ("side", "payer/receiver", "pay/receive", "option type", "call/put"),
        "expiry": _with(_TIMES, "expiry", "option", "option expiry", "option tenor", "option term", "expiration"),
        "tenor": _with(_TIMES, "tenor", "swap", "swap tenor", "swap term", "swap length", "term", "maturity", "tail"),
        "strike": _with(_UNITS, "strike", "strike rate"),
        "price": _with(_UNITS, "price", "premium", "spot premium"),
        "black_vol": _vols("black", "lognormal", "ln"),
        "normal_vol": (*_vols("normal", "bachelier", "bp"), *_with(_UNITS, "nvol")),
        "vol": (*_vols("", "atm", "flat", "market"), *_with(_UNITS, "quote", "mid")),
        "vol_type": ("volatility type", "quote type"),
        "notional": (),
        "shift": _with(_UNITS, "shift", "displacement", "offset", "strike offset", "strike spread", "moneyness"),
    },
    telling=("expiry", "tenor", *QUOTES),
)
_DATED = {"date": _LAYOUT.synonyms["date"]}
# Knowing the usual heads tells the delimiter where decimals have commas.
_HEADS = {"ATM": [f"{count}{unit}" for count in range(1, 31) for unit in ("y", "yr", "years")]}
_MATRICES = Layout(_LAYOUT.name, _DATED | _HEADS), Layout(_LAYOUT.name, _DATED)
_INSTRUMENTS = {"swaption": "swaption|payer|receiver", "cap": "cap(let)?s?", "floor": "floor(let)?s?"}
_RIGHTS = {"payer": "payer|pay|call|^c$", "receiver": "receiver|receive|rec|put", "straddle": "straddles?"}
_KINDS = {"black_vol": "black|log ?normal", "normal_vol": "(?<!log )normal|bachelier|nvols?|bp ?vols?"}
_KINDS |= {"price": "prices?|premi(um|ums|a)"}
_AT_THE_MONEY = r"(?i)^(atmf?|at.the.money)$"


def read_rate_options(source: Readable) -> Table:
    """date, instrument, right, expiry, tenor, strike and `QUOTES`, as decimals, in the file's order.

    `right` is payer (as a cap is), receiver or straddle. `expiry` is null for a cap that starts at spot, and `strike`
    at the money. A row has at least one of the quotes, and a price is for a notional of 1.
    """
    sheet, places = _matrix(source) or (read_sheet(source, _LAYOUT), [])
    quotes = (_by_column(sheet, places) if places else _by_row(sheet)).sort(LINE, maintain_order=True)
    quotes = quotes.filter(pl.any_horizontal(pl.col(QUOTES).is_not_null()))
    if quotes.is_empty():
        raise InputError("there are no quotes in the file", sheet.path)
    for row in quotes.filter(repeats("date", "right", *QUOTED_OPTION)).head(1).to_dicts():
        name = " x ".join(filter(None, (row["expiry"], row["tenor"])))
        raise InputError(f"the {name} {row['instrument']} is quoted twice; keep one", sheet.path, row[LINE])
    return sheet.table(quotes)


def _matrix(source: Readable) -> tuple[Sheet, list[int]] | None:
    """With the places of its quotes. It is sought apart, as its title may read like the header of a list."""
    for layout in _MATRICES:
        with suppress(InputError):
            sheet = read_sheet(source, layout)
            heads = (tenor_of(one) or VALUE.fullmatch(one) or re.match(_AT_THE_MONEY, one) for one in sheet.headings)
            places = [at for at, found in enumerate(heads) if found]
            above = (title.cells for title in sheet.head.titles if _LAYOUT.places("tenor", title.cells))
            lists = (_LAYOUT.places(name, row) for row in (sheet.headings[1:], *above) for name in (*QUOTES, "vol"))
            if places and places[0] and not any(lists):
                return sheet, places
    return None


def _named(text: str, meanings: dict[str, str]) -> str | None:
    """The one meaning that the words of a text have."""
    spaced = re.sub(r"[\W_]+", " ", text.lower())
    found = [name for name, pattern in meanings.items() if re.search(rf"\b(?:{pattern})\b", spaced)]
    return found[0] if len(found) == 1 else None


def _meanings(column: Column, meanings: dict[str, str]) -> pl.Series:
    cells = words(column)
    named = {cell: _named(cell, meanings) for cell in cells.drop_nulls().unique()}
    return cells.replace(named) if named else cells


def _captions(sheet: Sheet, *nearest: str) -> list[str]:
    """What may say what all the quotes are, the most trusted first."""
    titles = (" ".join(title.filled) for title in reversed(sheet.head.titles))
    return [*nearest, *titles, sheet.settings.sheet or "", sheet.path.stem]


def _said(captions: Iterable[str], meanings: dict[str, str]) -> str | None:
    return next(filter(None, (_named(text, meanings) for text in captions)), None)


def _unit(sheet: Sheet, name: str, texts: Iterable[str]) -> int | None:
    stated = next((unit for unit in map(unit_of, texts) if unit is not None), None)
    percent = sheet.settings.percent
    return stated if stated is not None or percent is None or name == "normal_vol" else 2 * percent


def _own_unit(sheet: Sheet, name: str, kind: str) -> int | None:
    return _unit(sheet, kind, (text for at in sheet.places(name) for text in (sheet.headings[at], *sheet.notes[at])))


def _tenors(column: Column) -> pl.Series:
    """Bare numbers are years, unless the heading says months. Zero and `spot` are no tenor."""
    unit = "M" if column and "month" in column.headings[0].lower() else "Y"
    cells = blanked(column.cells).str.replace(r"(?i)^(spot|0+[.,]?0*\s*[dmy]?)$", "").replace("", None)
    found = {cell: tenor_of(cell) or tenor_of(cell + unit) for cell in cells.drop_nulls().unique()}
    tenors = cells.replace(found) if found else cells
    rule = is_a_tenor("tenor")
    is_broken = tenors.to_frame("tenor").select(rule.broken.fill_null(True)).to_series()
    column.refuse(cells.is_not_null() & is_broken, rule.cause)
    return tenors


def _strikes(column: Column, unit: int | None) -> pl.Series:
    cause = "{} is a distance from the money; give the strike itself, or ATM"
    column.refuse(column.cells.str.contains(r"(?i)^atmf?\s*[-+]|^\+"), cause)
    column.refuse(column.cells.str.contains("(?i)^(nan|#?n/?a)"), "{} is no strike; at the money, write ATM or nothing")
    at_the_money = column.cells.str.contains(_AT_THE_MONEY).fill_null(False)
    return decimals(column.holding(column.cells.set(at_the_money, None)), "strike", unit)


def _dates(sheet: Sheet) -> pl.Series:
    if (date := dates(sheet["date"])).count():
        sheet["date"].refuse(date.is_null(), "a row needs a date, but has {}")
    return date


def _by_row(sheet: Sheet) -> pl.DataFrame:
    sheet.require(*QUOTES, "vol")
    sheet.warn_of_misspellings("date", "instrument", "right", "expiry", "strike")
    sheet["shift"].refuse(numbers(sheet["shift"], True) != 0, "shifted volatilities and relative strikes are not read")
    given = sheet["instrument"].cells.fill_null(sheet["right"].cells)
    if not (usual := _said(_captions(sheet), _INSTRUMENTS) or ("swaption" if sheet["expiry"] else None)):
        sheet.require("instrument", "expiry")
    instrument = _meanings(sheet["instrument"].holding(given), _INSTRUMENTS)
    sided = _meanings(sheet["instrument"], _RIGHTS)
    is_known = instrument.is_not_null() | sided.is_not_null() | (not sheet["instrument"])
    sheet["instrument"].refuse(~is_known, "{} is none of cap, floor and swaption")
    instrument = instrument.fill_null(usual or "swaption")
    right = _meanings(
        sheet["right"], _RIGHTS | {"payer": "payer|pay|call|^c$|cap", "receiver": "receiver|receive|rec|put|floor"}
    )
    sheet["right"].refuse(
        right.is_null() & words(sheet["right"]).is_not_null(), "{} is none of payer, receiver and straddle"
    )
    contracts = {"date": _dates(sheet), "instrument": instrument, "right": right.fill_null(sided)}
    contracts |= {"expiry": _tenors(sheet["expiry"]), "tenor": _tenors(sheet.require("tenor"))}
    contracts["strike"] = _strikes(sheet["strike"], _own_unit(sheet, "strike", "strike"))
    sheet["tenor"].refuse(contracts["tenor"].is_null(), "an option needs the tenor of its swap or cap, but has {}")
    sheet["expiry"].refuse((instrument == "swaption") & contracts["expiry"].is_null(), "a swaption needs an expiry")
    return _with_rights(sheet.frame(contracts | _quotes(sheet)), sheet["right"].holding(right), _captions(sheet))


def _quotes(sheet: Sheet) -> dict[str, pl.Series]:
    quotes = {name: decimals(sheet[name], name, _own_unit(sheet, name, name)) for name in QUOTES[1:]}
    price, unit = sheet["price"], _own_unit(sheet, "price", "price")
    if sheet["notional"] and not unit:
        quotes["price"] = positive_numbers(price) / positive_numbers(sheet["notional"])
        price.refuse(quotes["price"].is_null() & blanked(price.cells).is_not_null(), "the price {} needs a notional")
    else:
        quotes["price"] = decimals(price, "price", unit)
    if (vol := sheet["vol"]) and not any(map(sheet.places, QUOTES)):
        heading, kinds = vol.headings[0], _meanings(sheet["vol_type"], _KINDS)
        if not sheet["vol_type"]:
            is_normal = unit_of(heading) == 4 and "vol" in key(heading)
            if not (kind := "normal_vol" if is_normal else _said(_captions(sheet), _KINDS)):
                advice = sheet.advice_on_column("normal_vol", heading)
                raise sheet.header_error(f"is this black_vol, normal_vol or price? Rename it, or {advice}", heading)
            kinds = kinds.fill_null(kind)
        sheet["vol_type"].refuse(kinds.is_null(), "{} is none of black, normal and price")
        for name in QUOTES:
            quotes[name] = decimals(
                vol.holding(vol.cells.set(kinds != name, None)), name, _own_unit(sheet, "vol", name)
            )
    return {name: quotes[name] for name in QUOTES}


def _by_column(sheet: Sheet, places: list[int]) -> pl.DataFrame:
    if not (labels := [at for at in range(places[0]) if at not in sheet.places("date")]):
        raise sheet.header_error("a matrix needs a first column of expiries, or of the tenors of caps")
    corner, cells, count = sheet.headings[labels[0]], sheet.at(places), len(sheet.lines)
    captions = _captions(sheet, " ".join([corner, *sheet.notes[labels[0]]]))
    if not (kind := _said(captions, _KINDS)):
        cause = "say what the matrix holds in its corner or a title: 'normal vol (bp)', 'Black vol (%)' or 'price (bp)'"
        raise sheet.header_error(cause, corner or None)
    for at in sorted({*range(len(sheet.headings))} - {*places, labels[0], *sheet.places("date")}):
        if (heading := sheet.headings[at])[:1].isdigit() or key(heading) in _LAYOUT.known:
            raise sheet.header_error("a matrix has only tenors or strikes after its first column", heading)
        sheet.warn("this is neither a tenor nor a strike, so the column is not used", heading)
    down = _tenors(first := sheet.at(labels[:1]))
    first.refuse(down.is_null(), "a row needs a tenor such as 3M or 10Y, but has {}")
    down, across = pl.concat([down] * len(places)), _heads(sheet, places)
    instrument = _said(captions, _INSTRUMENTS) or "swaption"
    nothing, spread = (
        pl.repeat(None, len(down), dtype=pl.String, eager=True),
        pl.int_range(len(down), eager=True) // count,
    )
    if instrument != "swaption":
        expiry, tenor, strike = nothing, down, _strikes(across, _unit(sheet, "strike", ())).gather(spread)
    else:
        expiry, tenor, strike = down, _tenors(across).gather(spread), nothing.cast(pl.Float64)
        across.refuse(_tenors(across).is_null(), "{} is not a tenor such as 3M or 10Y")
        expiry, tenor = (tenor, expiry) if _has_tenors_down(sheet, corner) else (expiry, tenor)
    columns = {"date": pl.concat([_dates(sheet)] * len(places)), "instrument": nothing.fill_null(instrument)}
    columns |= {"right": nothing, "expiry": expiry, "tenor": tenor, "strike": strike}
    columns |= dict.fromkeys(QUOTES, nothing.cast(pl.Float64)) | {
        kind: decimals(cells, kind, _unit(sheet, kind, captions))
    }
    return _with_rights(sheet.frame(columns), cells.holding(nothing), captions)


def _heads(sheet: Sheet, places: list[int]) -> Column:
    """The headings as cells, so that a fault in one is located in the header."""
    headings = [sheet.headings[at] for at in places]
    header = sheet.keeping(pl.int_range(len(sheet.lines), eager=True) == 0)
    return Column(replace(header, lines=pl.Series([sheet.head.header.line])), headings, pl.Series(headings))


def _has_tenors_down(sheet: Sheet, corner: str) -> bool:
    """Of a corner like `expiry/tenor`, the first word is about the rows."""
    option, swap = (re.search(word, corner.lower()) for word in ("expir|option", "tenor|swap(?!tion)|tail"))
    if swap and not option:
        raise sheet.header_error("write 'expiry/tenor' here if the rows are expiries, or else 'tenor/expiry'", corner)
    return bool(swap and option and swap.start() < option.start())


def _with_rights(quotes: pl.DataFrame, stated: Column, captions: list[str]) -> pl.DataFrame:
    """A volatility serves either side. Brokers quote the premium of a swaption at the money as a straddle's."""
    own = quotes["instrument"].replace_strict(
        {"cap": "payer", "floor": "receiver"}, default=None, return_dtype=pl.String
    )
    right = quotes["right"]
    stated.refuse((right != own) & (right != "straddle"), "a cap is a payer and a floor a receiver, not {}")
    right = right.fill_null(own)
    if said := _said(captions, {name: f"{name}s?" for name in _RIGHTS}):
        right = right.fill_null(said)
    sideless = right.is_null() & quotes["price"].is_not_null()
    stated.refuse(sideless & quotes["strike"].is_not_null(), "a price needs a column 'right': payer or receiver")
    stated.warn(sideless, "a premium with no side is taken for a straddle's; if it is not, add a column 'right'")
    return quotes.with_columns(right=right.set(sideless, "straddle").fill_null("payer"))
