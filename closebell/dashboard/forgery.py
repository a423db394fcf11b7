"""Proof that a form came from one of our pages: it carries a key that only a reader of our cookies could make."""

import hmac
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Request

from scheduler.api.submissions import read_body

TOKEN_COOKIE = "closebell_token"
VISIT_COOKIE = "closebell_visit"  # random, to stand in for the token on the form that asks for one
_FORM_BYTES = 10_000


def form_key(request: Request) -> str:
    """Nothing is stored, so any replica can check what another has made."""
    return key_of(request.cookies.get(TOKEN_COOKIE, ""))


def key_of(secret: str) -> str:
    return hmac.new(secret.encode(), b"closebell form", "sha256").hexdigest() if secret else ""


def require_key(request: Request, given: object, cookie: str = TOKEN_COOKIE) -> None:
    wanted = key_of(request.cookies.get(cookie, ""))
    from_here = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    if not (from_here and wanted and hmac.compare_digest(wanted.encode(), str(given).encode(errors="replace"))):
        raise HTTPException(403, "this form is out of date, or cookies are blocked: open its page again")


async def _fields(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await read_body(request, _FORM_BYTES)).decode(errors="replace")))


Fields = Annotated[dict[str, str], Depends(_fields)]


async def _genuine(request: Request, fields: Fields) -> None:
    require_key(request, fields.get("form_key"))


GENUINE = Depends(_genuine)
