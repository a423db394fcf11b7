"""What every request passes before a byte of its body is read: no route but the health checks is open.

The pages for browsers have a door of their own, and a request for them never reaches the API.
"""

import base64
import binascii
import logging
import time

import pydantic
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from scheduler.api.metrics import Metrics
from storage.database import LedgerError
from storage.ledger import Ledger

OPEN_PATHS = ("/healthz", "/readyz")
PAGES = "/dashboard"
_READING = ("GET", "HEAD")
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}

log = logging.getLogger(__name__)


class Refusal(pydantic.BaseModel):
    detail: str


def refusal(status: int, cause: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"detail": cause}, status, headers)


def unavailable(error: Exception) -> JSONResponse:
    """Where the ledger is, and why it is down, is for the log alone."""
    log.error("%s", error)
    return refusal(503, "the service cannot use its ledger just now", {"Retry-After": "2"})


def _secret(scope: Scope) -> str:
    """A browser may give the token as a password, but only to read: other sites could make it send that."""
    scheme, _, given = Headers(scope=scope).get("authorization", "").partition(" ")
    if scheme.lower() == "basic" and scope["method"] in _READING:
        try:
            return base64.b64decode(given).decode().partition(":")[2]
        except (binascii.Error, ValueError):
            return ""
    return given.strip() if scheme.lower() == "bearer" else ""


class Gate:
    def __init__(self, app: ASGIApp, ledger: Ledger, metrics: Metrics, pages: ASGIApp | None = None) -> None:
        self.app, self.ledger, self.metrics, self.pages = app, ledger, metrics, pages

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        start = time.monotonic()

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
                self._record(scope, message["status"], time.monotonic() - start)
            await send(message)

        await (await self._answerer(scope))(scope, receive, answer)

    async def _answerer(self, scope: Scope) -> ASGIApp:
        path = scope["path"]
        if self.pages and path.startswith(f"{PAGES}/"):
            return self.pages
        if self.pages and (path == PAGES or (path == "/" and "text/html" in Headers(scope=scope).get("accept", ""))):
            return RedirectResponse(f"{PAGES}/", 303)
        return self.app if path in OPEN_PATHS else await self._refusal(scope) or self.app

    async def _refusal(self, scope: Scope) -> JSONResponse | None:
        secret = _secret(scope)
        try:
            token = await run_in_threadpool(self.ledger.tokens.find, secret) if secret else None
        except LedgerError as error:
            return unavailable(error)
        if token is None:
            scheme = 'Basic realm="Closebell"' if scope["method"] in _READING else "Bearer"
            return refusal(401, "the token is missing, unknown or revoked", {"WWW-Authenticate": scheme})
        scope.setdefault("state", {})["token"] = token
        if scope["method"] not in _READING and not token.may_act_as("submitter"):
            return refusal(403, "this token may only read")
        return None

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """By route and not by path, which is the client's text and may hold anything."""
        route, token = getattr(scope.get("route"), "name", "none"), scope.get("state", {}).get("token")
        self.metrics.requests.labels(route, status).observe(seconds)
        if scope["method"] not in _READING or status >= 400:
            about = {"route": route, "status": status, "owner": token and token.name}
            log.info("request", extra=about | {"seconds": round(seconds, 3)})
