"""VaR and fitted parameters from day to day. Where a day was run again, its newest job counts."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from typing import Any

import polars as pl
from fastapi import APIRouter, Request, Response

from closebell.dashboard.pages import page
from closebell.dashboard.tables import Choices, view
from closebell.formats import figure, percent
from closebell.report import charts
from riskengine.rows import floats
from scheduler.api.jobs import TheLedger
from storage import trends
from storage.activity import Rows

MOST_DOTS = 60  # days that are each marked on a line

router = APIRouter()


def _choice(request: Request, key: str, offered: Collection[str]) -> str:
    wanted = request.query_params.get(key)
    return wanted if wanted is not None and wanted in offered else next(iter(offered), "")


@router.get("/var")
def var_page(request: Request, ledger: TheLedger, asked: Choices) -> Response:
    names = trends.var_names(ledger.database)
    books = trends.var_books(ledger.database, name := _choice(request, "name", names))
    rows = trends.var_rows(ledger.database, name, book := _choice(request, "book", books))
    if not rows:
        return page(request, "var", names=[])
    days = _by_day(rows)
    plots = {
        f"At {percent(level)}": _plot(days.filter(confidence=level), "loss", {"VaR": "var", "Expected shortfall": "es"})
        for level in days["confidence"].unique().sort()
    }
    choices: dict[str, Any] = {"names": names, "name": name, "books": books, "book": book}
    lacking = days.filter(pl.col("missing") > 0)["date"].n_unique()
    return page(request, "var", plots=plots, view=view(days, asked), lacking=lacking, **choices)


@router.get("/parameters")
def parameters_page(request: Request, ledger: TheLedger, asked: Choices) -> Response:
    names = trends.fit_names(ledger.database)
    name = _choice(request, "name", names)
    subjects = {_label(one): (fits, one) for fits in trends.FITS for one in fits.subjects(ledger.database, name)}
    if not subjects:
        return page(request, "parameters", names=names, name=name, fits=[], fit="", plots={})
    fits, subject = subjects[label := _choice(request, "fit", sorted(subjects))]
    each = _by_day(fits.rows(ledger.database, name, subject))
    days = each.pivot("name", values="value", aggregate_function="last")
    plots = {key: _plot(days, key, {key: key}) for key in (*each["name"].unique(maintain_order=True), fits.score)}
    choices: dict[str, Any] = {"names": names, "name": name, "fits": sorted(subjects), "fit": label}
    return page(request, "parameters", plots=plots, view=view(days, asked), **choices)


def _label(subject: Mapping[str, Any]) -> str:
    label = " ".join(figure(value) for value in subject.values() if value)
    return f"{label}, from its history" if "series" in subject else label


def _by_day(rows: Rows) -> pl.DataFrame:
    """The last day first. A job with no date of its own has that of its submission."""
    for row in rows:
        submitted = row.pop("created_at").date()
        row["date"] = dt.date.fromisoformat(str(row["date"] or submitted))
    newest = pl.DataFrame(rows, infer_schema_length=None).filter(pl.col("job") == pl.col("job").last().over("date"))
    return newest.sort("date", descending=True, maintain_order=True)


def _plot(days: pl.DataFrame, label: str, columns: Mapping[str, str]) -> charts.Chart | None:
    days = days.sort("date").with_columns(pl.col("date").cast(pl.Int32))
    series = [
        charts.Series(name, floats(days, "date"), floats(days, key))
        for name, key in columns.items()
        if days[key].count()
    ]
    if not series:
        return None
    chart = charts.history(label, series, wide=False)
    places = re.findall(r"[ML]([\d. ]+)", "".join(path for _, path in chart.lines))
    return chart._replace(dots="".join(f"M{place}h0" for place in places)) if days.height <= MOST_DOTS else chart
