"""What the symbol of a listed option or share says."""

import polars as pl

# Roots and tickers that are not simply the name of their underlying.
_UNDERLYINGS = {
    "SPXW": "SPX",
    "SPXPM": "SPX",
    "SPXQ": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "VIXW": "VIX",
    "BRKB": "BRK.B",
    "BFB": "BF.B",
}
# Cash-settled indices. OEX is the one whose options are American.
_EUROPEAN = {"SPX", "XSP", "NANOS", "NDX", "XND", "NQX", "RUT", "MRUT", "RUI", "DJX", "XEO", "VIX", "MXEA", "MXEF"}

_ROOT = r"(?<root>[A-Z][A-Z0-9./]{0,5})"
_OCC = rf"^{_ROOT} *(?<year>\d\d)(?<month>\d\d)(?<day>\d\d)(?<right>[CP])(?<strike>\d{{8}})$"
_SCHWAB = rf"^{_ROOT} +(?<month>\d\d?)/(?<day>\d\d?)/20(?<year>\d\d) +(?<strike>\d+(?:\.\d+)?) +(?<right>[CP])$"
_TICKER = r"^[$^]?((?:[A-Z]{1,10}|[A-Z0-9]{1,6})(?:[-./][A-Z]{1,3}| [A-Z])?)$"


def listed_style(root_or_underlying: str) -> str:
    """`european` or `american`: how the listed options of this name are exercised."""
    name = root_or_underlying.strip().upper().lstrip("^$._")
    return "european" if _UNDERLYINGS.get(name, name) in _EUROPEAN else "american"


def listed_styles(names: pl.Series) -> pl.Series:
    return names.replace({name: listed_style(name) for name in names.drop_nulls().unique()})


def parse_symbols(symbols: pl.Series) -> pl.DataFrame:
    """Root, underlying, right, strike and expiry. A ticker gives only an underlying, and anything else nothing."""
    symbol = pl.col("symbol").str.to_uppercase()
    occ, schwab = pl.col("occ").struct, pl.col("schwab").struct

    def part(name: str) -> pl.Expr:
        return pl.coalesce(occ[name], schwab[name])

    name = pl.coalesce(part("root"), symbol.str.extract(_TICKER))
    given = symbols.to_frame("symbol")
    parsed = (
        given.lazy()
        .unique()
        .with_columns(occ=symbol.str.extract_groups(_OCC), schwab=symbol.str.extract_groups(_SCHWAB))
        .select(
            "symbol",
            root=part("root"),
            underlying=name.str.replace(r"[-/ ]([A-Z])$", ".${1}").replace(_UNDERLYINGS),
            right=part("right").replace({"C": "call", "P": "put"}),
            strike=pl.coalesce(
                occ["strike"].str.replace(r"(\d{3})$", ".${1}"),  # as text, so that it equals the strike typed out
                schwab["strike"],
            ).cast(pl.Float64, strict=False),
            expiry=pl.format("20{}-{}-{}", *map(part, ("year", "month", "day"))).str.to_date("%Y-%m-%d", strict=False),
        )
    )
    return given.join(parsed.collect(), on="symbol", how="left", maintain_order="left").drop("symbol")
