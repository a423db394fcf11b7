"""Signing in and out. The cookie holds the token, which is looked up at every request, as the API does."""

import secrets
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response

from closebell.dashboard.forgery import GENUINE, TOKEN_COOKIE, VISIT_COOKIE, Fields, key_of, require_key
from closebell.dashboard.pages import page, redirect
from scheduler.api.gate import PAGES
from scheduler.api.jobs import TheLedger

router = APIRouter()


class SignedOut(Exception):
    pass


def require_token(request: Request, ledger: TheLedger) -> None:
    secret = request.cookies.get(TOKEN_COOKIE)
    request.state.token = ledger.tokens.find(secret) if secret else None
    if request.state.token is None:
        raise SignedOut


def to_sign_in(request: Request, _: Exception) -> Response:
    wanted = request.url.path.removeprefix(f"{PAGES}/") + (f"?{request.url.query}" if request.url.query else "")
    return redirect(f"sign-in?{urlencode({'then': wanted})}" if wanted and request.method == "GET" else "sign-in")


def _remember(request: Request, answer: Response, cookie: str, value: str) -> Response:
    """Behind a proxy that ends TLS, it is the browser's Origin that tells of HTTPS."""
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    answer.set_cookie(cookie, value, path=PAGES, secure=secure, httponly=True, samesite="lax")
    return answer


def _form(request: Request, status: int = 200, cause: str = "") -> Response:
    visit = request.cookies.get(VISIT_COOKIE) or secrets.token_urlsafe(32)
    answer = page(request, "sign_in", status, cause=cause, form_key=key_of(visit))
    return _remember(request, answer, VISIT_COOKIE, visit)


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return _form(request)


@router.post("/sign-in")
def sign_in(request: Request, fields: Fields, ledger: TheLedger, then: str = "") -> Response:
    """`then` is put after our own path, so it cannot lead to another site."""
    require_key(request, fields.get("form_key"), VISIT_COOKIE)
    secret = fields.get("token", "").strip()
    if ledger.tokens.find(secret) is None:
        return _form(request, 403, "This token is unknown or revoked.")
    return _remember(request, redirect("" if ".." in then.partition("?")[0] else then), TOKEN_COOKIE, secret)


@router.post("/sign-out", dependencies=[GENUINE])
def sign_out() -> Response:
    answer = redirect("sign-in")
    answer.delete_cookie(TOKEN_COOKIE, PAGES)
    return answer
