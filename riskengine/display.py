"""How the engine's objects show themselves at a prompt and in a notebook, and become pandas frames."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

_MOST_WARNINGS = 10


class Shown:
    """Shows itself as a headline, its warnings and a few tables."""

    warnings: tuple[str, ...]

    def _headline(self) -> str:
        raise NotImplementedError

    def _shown(self) -> Mapping[str, pl.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        with _readable():
            tables = [f"{title}\n{table}" for title, table in _filled(self._shown()).items()]
        return "\n".join([self._headline(), *_first(self.warnings), *tables])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self._shown())


def as_html(headline: str, warnings: Sequence[str], tables: Mapping[str, pl.DataFrame]) -> str:
    """A headline, warnings and tables by title, for a notebook. All text is escaped."""
    parts = [f"<p><b>{html.escape(headline)}</b></p>", *(f"<p>{html.escape(line)}</p>" for line in _first(warnings))]
    with _readable():
        parts += [f"<p>{html.escape(title)}</p>{table._repr_html_()}" for title, table in _filled(tables).items()]
    return "".join(parts)


def _readable() -> pl.Config:
    return pl.Config(
        tbl_hide_dataframe_shape=True,
        tbl_hide_column_data_types=True,
        tbl_cols=12,
        tbl_width_chars=160,
        fmt_str_lengths=120,
        tbl_cell_numeric_alignment="RIGHT",
    )


def _first(warnings: Sequence[str]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    return [f"Warning: {warning}" for warning in (*warnings[:_MOST_WARNINGS], *[f"and {more:,} more"] * (more > 0))]


def _filled(tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The tables that have rows, without their empty columns."""
    return {
        title: pl.DataFrame([one for one in table if one.count()]) for title, table in tables.items() if table.height
    }


def counted(count: int, noun: str) -> str:
    """Such as "1 book" or "12,000 positions"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def to_pandas(table: pl.DataFrame) -> Any:
    """The table as a pandas frame. It goes through NumPy, as polars's own way needs pyarrow too."""
    import pandas

    return pandas.DataFrame({column.name: column.to_numpy() for column in table})
