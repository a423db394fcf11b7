"""One name in several spellings."""

import polars as pl

from closebell.readers.sheet import Column


def letters(names: pl.Series) -> pl.Series:
    """BRK.B, BRK/B and BRKB are one name, as are SPX and ^SPX."""
    distinct = names.drop_nulls().unique()
    return names.replace(distinct, _capitals(distinct).str.replace_all(r"[-./ ^$_]", ""))


def in_one_case(column: Column) -> pl.Series:
    """Names that differ only in letter case all take the commonest of their spellings."""
    distinct = column.cells.drop_nulls().unique()
    if _capitals(distinct).n_unique() == len(distinct):
        return column.cells
    counts = column.cells.drop_nulls().to_frame("name").group_by("name", maintain_order=True).len()
    commonest = pl.col("name").get(pl.col("len").arg_max()).over("capitals")
    usual = counts.with_columns(capitals=_capitals(counts["name"])).select(commonest).to_series()
    names = column.cells.replace(counts["name"], usual)
    differs = names != column.cells
    column.warn(differs, f"{{}} is taken for {names.filter(differs)[0]!r}")
    return names


def spelled_as(names: pl.Series, wanted: pl.Series) -> pl.Series:
    """One file's names in another's spelling, wherever a single name of each has those letters."""
    ours, theirs = (
        pl.DataFrame({"name": distinct, "letters": letters(distinct)}).unique("letters", keep="none")
        for distinct in (names.drop_nulls().unique(), wanted.drop_nulls().unique())
    )
    pairs = ours.join(theirs, on="letters")
    return names.replace(pairs["name"], pairs["name_right"])


def _capitals(names: pl.Series) -> pl.Series:
    return names.str.normalize("NFKC").str.to_uppercase().str.strip_chars_end(".")
