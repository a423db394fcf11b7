"""The service's pages for browsers, rendered here from the ledger."""

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from closebell.dashboard import assets, cluster, downloads, jobs, results, session, submitting, trends
from closebell.dashboard.pages import page
from scheduler.api.gate import PAGES, unavailable
from scheduler.api.submissions import described
from scheduler.limits import Limits
from storage.database import LedgerError
from storage.ledger import Ledger


def create_dashboard(ledger: Ledger) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.ledger, app.state.limits = ledger, Limits.from_settings()
    for part in (assets, session):
        app.include_router(part.router, prefix=PAGES)
    for part in (jobs, results, downloads, submitting, cluster, trends):
        app.include_router(part.router, prefix=PAGES, dependencies=[Depends(session.require_token)])
    app.add_exception_handler(session.SignedOut, session.to_sign_in)
    for kind in (HTTPException, RequestValidationError, LedgerError, Exception):
        app.add_exception_handler(kind, _refusal)
    return app


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, cause = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        status, cause = 422, described(error.errors()[0])
    elif isinstance(error, LedgerError):
        status, cause = unavailable(error).status_code, "the service cannot use its ledger just now"
    else:
        status, cause = 500, "this page could not be made; the service's log says why"
    return page(request, "refusal", status, cause=cause)
