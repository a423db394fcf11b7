"""What all pages have in common: their templates, their policy, and links that keep the reader's choices."""

import datetime as dt
import functools
import http
from collections.abc import Mapping
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
from fastapi import Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from closebell import report
from closebell.dashboard.forgery import form_key
from scheduler.api.gate import PAGES

POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

PageNumber = Annotated[int, Query(alias="page", ge=1, le=10**7)]
Words = Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$")]


def moment(instant: dt.datetime | None) -> str:
    return f"{instant:%Y-%m-%d %H:%M:%S}" if instant else ""


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 0):.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"


def since(start: dt.datetime, end: dt.datetime | None = None) -> str:
    return duration(((end or dt.datetime.now(dt.UTC)) - start).total_seconds())


@functools.cache
def _templates() -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(f"closebell.{name}") for name in ("dashboard", "report")]
    templates = report.templates().overlay(loader=jinja2.ChoiceLoader(loaders), bytecode_cache=None)
    templates.filters = templates.filters | {"moment": moment, "duration": duration, "since": since}
    return templates


def _varied(query: Mapping[str, str], **changes: object) -> str:
    """A link to this page with some choices changed. It leads to the first page of a list unless it says otherwise."""
    return "?" + urlencode({key: value for key, value in {**query, "page": None, **changes}.items() if value})


def page(request: Request, template: str, status: int = 200, policy: str = POLICY, **contents: Any) -> HTMLResponse:
    common = {
        "root": PAGES,
        "token": getattr(request.state, "token", None),
        "form_key": form_key(request),
        "query": request.query_params,
        "varied": functools.partial(_varied, request.query_params),
        "status": http.HTTPStatus(status),
    }
    text = _templates().get_template(f"{template}.html").render(common | contents)
    return HTMLResponse(text, status, {"Content-Security-Policy": policy, "Referrer-Policy": "same-origin"})


def redirect(path: str) -> RedirectResponse:
    return RedirectResponse(f"{PAGES}/{path}", 303)
