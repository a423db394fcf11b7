"""How far each position's value, and the book's, depends on the model."""

import polars as pl

from riskengine.tables import Tables

OF_A_MODEL = ("status", "error", "method", "price", "stderr", "value")
MODEL_VALUES = pl.Schema(
    dict.fromkeys(("id", "model", *OF_A_MODEL[:3]), pl.String) | dict.fromkeys(OF_A_MODEL[3:], pl.Float64)
)
MODEL_RISK = pl.Schema(
    {"id": pl.String}
    | dict.fromkeys(("low", "high", "range"), pl.Float64)
    | {"low_model": pl.String, "high_model": pl.String, "models": pl.Int64, "missing": pl.Int64}
)


def model_risk(positions: pl.DataFrame, compared: pl.DataFrame | None) -> Tables:
    """The first row, with no id, is of all the positions that every model values."""
    if compared is None:
        return {"model_values": pl.DataFrame(schema=MODEL_VALUES), "model_risk": pl.DataFrame(schema=MODEL_RISK)}
    values = positions.select("id").join(compared, on="id", maintain_order="left_right")
    value, by_all = pl.col("value"), pl.col("by_all")
    marked = values.with_columns(by_all=value.is_not_null().all().over("id"), missing=value.is_null().sum().over("id"))
    books = marked.group_by("model", maintain_order=True).agg(
        id=pl.lit(""), value=pl.when(by_all.any()).then(value.filter(by_all).sum()), missing=(~by_all).sum()
    )
    rows = pl.concat([books, marked.select(books.columns)], how="vertical_relaxed")
    ranges = rows.group_by("id", maintain_order=True).agg(
        low=value.min(),
        high=value.max(),
        range=value.max() - value.min(),
        low_model=pl.col("model").filter(value == value.min()).first(),
        high_model=pl.col("model").filter(value == value.max()).first(),
        models=value.count(),
        missing=pl.col("missing").first(),
    )
    return {"model_values": values.cast(MODEL_VALUES), "model_risk": ranges.cast(MODEL_RISK)}
