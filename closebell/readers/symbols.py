"""What the symbol of a listed option or share says."""

import polars as pl

from closebell.readers.dates import MONTHS

# The second roots of indices: weeklies and other options that settle at the close.
INDEX_ROOTS = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
# Roots and tickers that are not simply the name of their underlying.
_UNDERLYINGS = INDEX_ROOTS | {"BRKB": "BRK.B", "BFB": "BF.B"}
# Indices whose options are listed outside the US, with other multipliers.
ABROAD = ("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "SX5E", "OESX", "ODAX", "UKX", "NKY", "N225", "HSI")
# Cash-settled indices. OEX is the one whose options are American.
_EUROPEAN = {
    *("SPX", "XSP", "NANOS", "NDX", "XND", "NQX", "RUT", "MRUT", "RUI", "DJX", "XEO", "VIX", "MXEA", "MXEF"),
    *ABROAD,
}

_ROOT = r"(?<root>[A-Z][A-Z0-9./]{0,5})"
_LONG_ROOT = r"\$?(?<root>[A-Z][A-Z0-9./]{0,9}(?: [AB])?)"
_YEAR = r"(?:20)?(?<year>[0-9]{2})"
_DAY = r"(?<day>[0-9]{1,2})"
_NAMED_MONTH = r"(?<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
_YYMMDD = r"(?<year>[0-9]{2})(?<month>[0-9]{2})(?<day>[0-9]{2})"
_RIGHT = r"(?<right>[CP])(?:ALL|UT|E)?"
_STRIKE = r"\$?(?<strike>(?:[0-9]{1,3}(?:,[0-9]{3})+|[0-9]{1,6})(?:\.[0-9]+)?|\.[0-9]+)"
_SHORT_STRIKE = r"(?<strike>[0-9]{1,5}(?:\.[0-9]+)?|\.[0-9]+)"  # a longer one is an OCC strike that lost a digit
_DATES = (
    rf"(?<month>[0-9]{{1,2}})/{_DAY}/{_YEAR}",
    rf"{_DAY}[- ]?{_NAMED_MONTH}[- ]?'?{_YEAR}",
    rf"{_NAMED_MONTH}[- ]?{_DAY}[-, ']+{_YEAR}",
    rf"{_YEAR}-?(?<month>[0-9]{{2}})-?(?<day>[0-9]{{2}})",
)
# The options of crypto exchanges are European, on one coin, and priced in it unless they name a stable coin.
_OF_COIN = rf"(?<root>[A-Z]{{2,6}})(?:[-_]USD[CT]?)?-(?:%s)-(?<strike>[0-9]+(?:[.D][0-9]+)?)-(?<coin>){_RIGHT}"
_SPELLINGS = (
    rf"{_ROOT} ?{_YYMMDD}(?<right>[CP])(?<thousandths>[0-9]{{8}})",  # SPY231215C00450000
    rf"{_ROOT} ?{_YYMMDD}(?<right>[CP]){_SHORT_STRIKE}",  # SPY231215C452.5
    *(
        pattern
        for date in _DATES
        for pattern in (
            rf"{_LONG_ROOT}(?: US)?[ |]{date}[ |]{_STRIKE} ?{_RIGHT}",  # SPY 15DEC23 450 C
            rf"{_LONG_ROOT}(?: US)?[ |]{date} ?{_RIGHT} ?{_STRIKE}(?: EQUITY| INDEX)?",  # SPY US 12/15/23 C450 Equity
            rf"{_RIGHT} {_LONG_ROOT} {date} {_STRIKE}",  # CALL SPY 12/15/23 450
            rf"{_LONG_ROOT} {_STRIKE} ?{_RIGHT} (?:EXP )?{date}",  # SPY $450 Call 12/15/2023
            _OF_COIN % date,  # BTC-13MAR26-61000-C
        )
    ),
    rf"(?<root>[A-Z]{{1,10}}){_DATES[1]}(?<right>[CP]){_SHORT_STRIKE}",  # SPY15DEC23C450.00
    rf"{_LONG_ROOT} 100 (?:\(\w+\) )?{_DATES[1]} {_STRIKE} {_RIGHT}",  # SPY 100 (Weeklys) 22 SEP 23 450 CALL
    # SPY_121523C450
    rf"{_ROOT}_(?<month>[0-9]{{2}})(?<day>[0-9]{{2}})(?<year>[0-9]{{2}})(?<right>[CP]){_SHORT_STRIKE}",
    # 11 Mar 1290.00 (SPX1119C1290-E), where one letter is both month and right
    rf"(?:.*\()?{_ROOT}(?<year>[0-9]{{2}})(?<day>[0-9]{{2}})(?<letter>[A-X]){_SHORT_STRIKE}(?:-[A-Z0-9]+\)?|\))",
)
_PARTS = pl.Schema(
    dict.fromkeys(
        ("symbol", "root", "year", "month", "day", "right", "strike", "thousandths", "letter", "coin"), pl.String
    )
)
_MONTH_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWX"  # twelve for calls, then twelve for puts
_MONTHS = {name.upper(): number for name, number in MONTHS.items()} | {
    letter: str(at % 12 + 1) for at, letter in enumerate(_MONTH_LETTERS)
}
_REMARK = r"(CALL|PUT) (?:\((?:WEEKLY|QUARTERLY|MONTHLY|AM|PM)S?\)|100)$"
_SECOND_ROOT = r"^[A-Z]+ \(([A-Z]+)\) "  # SPX (SPXW) SEP29'23 4450 PUT
_VENDORS_TICKER = r"^(\$.*)\.X$|^(\S+)(?: US EQUITY| INDEX)$"
_SHORTEST_OPTION = 9  # characters
TICKER = r"^[$^.]?((?:[A-Z]{1,10}|[A-Z0-9]{1,6})(?:[-./][A-Z]{1,3}| [A-Z])?)$"


def listed_style(root_or_underlying: str) -> str:
    """`european` or `american`: how the listed options of this name are exercised."""
    name = root_or_underlying.strip().upper().lstrip("^$._")
    return "european" if _UNDERLYINGS.get(name, name) in _EUROPEAN else "american"


def listed_styles(names: pl.Series) -> pl.Series:
    return names.replace({name: listed_style(name) for name in names.drop_nulls().unique()})


def parse_symbols(symbols: pl.Series) -> pl.DataFrame:
    """Root, underlying, right, strike, expiry and on_coin. A ticker gives only an underlying, anything else nothing."""
    given = symbols.to_frame("symbol")
    text = pl.col("symbol").str.to_uppercase().str.strip_prefix("O:").str.strip_chars_start("-+. ")
    text = text.str.replace_all("  +", " ").str.replace(_REMARK, "${1}").str.replace(_SECOND_ROOT, "${1} ")
    distinct = given.unique().with_columns(text=text)
    options = _options(distinct.filter(pl.col("text").str.len_bytes() >= _SHORTEST_OPTION))
    tickers = distinct.join(options, on="symbol", how="anti").select(
        "symbol",
        underlying=pl.col("symbol").str.to_uppercase().str.replace(_VENDORS_TICKER, "${1}${2}").str.extract(TICKER),
    )
    parsed = pl.concat([options, tickers], how="diagonal")
    names = parsed["underlying"].drop_nulls().unique()
    plain = names.str.replace(r"[-/ ]([A-Z])$", ".${1}").replace(_UNDERLYINGS)
    parsed = parsed.with_columns(pl.col("underlying").replace(names, plain), pl.col("on_coin").fill_null(False))
    return given.join(parsed, on="symbol", how="left", maintain_order="left").drop("symbol")


def _options(rest: pl.DataFrame) -> pl.DataFrame:
    """Each spelling is tried only on the symbols that are left, so a file pays for those that it uses."""
    found = [pl.DataFrame(schema=_PARTS)]
    for spelling in _SPELLINGS:
        if rest.is_empty():
            break
        parts = rest.with_columns(pl.col("text").str.extract_groups(f"^{spelling}$").struct.unnest())
        found.append(parts.drop_nulls("root").drop("text"))
        rest = rest.filter(parts["root"].is_null())
    letter, thousandths = pl.col("letter"), pl.col("thousandths")
    month = pl.coalesce("month", letter).replace(_MONTHS)
    is_call = pl.coalesce(pl.col("right") == "C", letter < "M")
    strike = pl.coalesce(
        thousandths + "e-3",  # as text, so that it equals the strike typed out
        pl.col("strike").str.replace_many({",": "", "D": "."}),
    )
    return pl.concat(found, how="diagonal").select(
        "symbol",
        "root",
        underlying="root",
        right=pl.when(is_call).then(pl.lit("call")).otherwise(pl.lit("put")),
        strike=strike.cast(pl.Float64, strict=False),
        expiry=pl.format("20{}-{}-{}", "year", month, "day").str.to_date("%Y-%m-%d", strict=False),
        on_coin=pl.col("coin").is_not_null(),
    )
