"""Underlyings in other currencies than that of the report. Within a job, the report's own has the name ""."""

import polars as pl

HOME = ""


def with_currencies(contracts: pl.DataFrame, currencies: pl.DataFrame | None) -> pl.DataFrame:
    """`fx` is what one unit of the currency is worth, and empty if that is not known."""
    if currencies is None:
        return contracts.with_columns(currency=pl.lit(HOME), fx=1.0)
    contracts = contracts.join(currencies, on="underlying", how="left", maintain_order="left")
    home = pl.col("currency").is_null()
    return contracts.with_columns(pl.col("currency").fill_null(HOME), fx=pl.when(home).then(1.0).otherwise("fx"))


def curves_by_currency(curves: pl.DataFrame | None) -> dict[str, pl.DataFrame]:
    if curves is None or "currency" not in curves:
        return {} if curves is None else {HOME: curves}
    return {name: own for (name,), own in curves.partition_by("currency", as_dict=True, include_key=False).items()}


def curve_of(underlying: str, curves: pl.DataFrame | None, currencies: pl.DataFrame | None) -> pl.DataFrame | None:
    foreign = [] if currencies is None else currencies.filter(underlying=underlying)["currency"].to_list()
    return curves_by_currency(curves).get(foreign[0] if foreign else HOME)
