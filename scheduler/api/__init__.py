"""The scheduler as an HTTP service."""

import contextlib
import importlib.metadata
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from scheduler.api import health, jobs, submissions
from scheduler.api.gate import Gate, Refusal, refusal, unavailable
from scheduler.api.metrics import Metrics
from scheduler.dispatch import Service
from scheduler.limits import Limits
from storage.database import LedgerError
from storage.ledger import Ledger

_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Refusal, "description": "Refused, with the cause"},
    503: {"model": Refusal, "description": "The ledger cannot be used just now"},
}


def create_app(ledger: Ledger, pages: ASGIApp | None = None) -> FastAPI:
    """`pages` answers every request under /dashboard, and must itself check who is asking."""

    @contextlib.asynccontextmanager
    async def dispatching(app: FastAPI) -> AsyncIterator[None]:
        with Service.running(ledger) as app.state.service:
            yield

    app = FastAPIOffline(
        title="Closebell",
        summary="Submit jobs, follow them, and fetch their results.",
        version=importlib.metadata.version("closebell"),
        redoc_url=None,
        lifespan=dispatching,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.ledger, app.state.limits, app.state.metrics = ledger, Limits.from_settings(), Metrics(ledger)
    bearer = [Depends(HTTPBearer(auto_error=False))]  # for the documentation: it is the gate that checks tokens
    app.include_router(health.router)
    for router in (submissions.router, jobs.router):
        app.include_router(router, prefix="/api", dependencies=bearer, responses=_REFUSALS)
    app.openapi()["components"]["schemas"].update(submissions.schemas())
    app.add_middleware(Gate, ledger=ledger, metrics=app.state.metrics, pages=pages)
    app.add_exception_handler(LedgerError, lambda _, error: unavailable(error))
    app.exception_handler(RequestValidationError)(_invalid)
    return app


def _invalid(_: Request, invalid: RequestValidationError) -> JSONResponse:
    return refusal(422, submissions.described(invalid.errors()[0]))
