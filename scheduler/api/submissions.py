"""The route that accepts a job. It reads the body itself, so that it can refuse before it has read much."""

import asyncio
import threading
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
import pydantic_core
from fastapi import APIRouter, Header, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic.json_schema import models_json_schema
from starlette.requests import ClientDisconnect

from scheduler.api.jobs import Caller, TheLedger, require_room
from scheduler.api.uploads.kinds import SUBMISSIONS
from scheduler.api.uploads.submission import Submission
from scheduler.limits import Limits, TooLarge
from scheduler.submission import submit
from storage.job import Job
from storage.jobs import KeyReused
from storage.ledger import Ledger

_UPLOAD_SECONDS = 600
_REFERENCE = "#/components/schemas/{model}"
_BODY = {"oneOf": [{"$ref": _REFERENCE.format(model=model.__name__)} for model in SUBMISSIONS.values()]}

router = APIRouter(prefix="/jobs", tags=["jobs"])
uploading = asyncio.Semaphore(8)
parsing = threading.Lock()  # parsed JSON is ten times its size, and parsing holds the GIL in any case


def schemas() -> dict[str, Any]:
    models = [(model, "validation") for model in SUBMISSIONS.values()]
    return dict(models_json_schema(models, ref_template=_REFERENCE)[1]["$defs"])  # type: ignore[arg-type]


def described(fault: Mapping[str, Any]) -> str:
    """The place and the cause, cut short: either may quote the client at any length."""
    place, cause = ".".join(str(step)[:40] for step in fault["loc"]), fault["msg"].removeprefix("Value error, ")[:300]
    return (f"{place}: {cause}" if place else cause).encode(errors="replace").decode()


@router.post(
    "",
    status_code=202,
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": {"schema": _BODY}}}},
)
async def submit_job(
    request: Request,
    ledger: TheLedger,
    caller: Caller,
    idempotency_key: Annotated[
        str | None,
        Header(pattern="^[ -~]{1,200}$", description="Sent again with the same job, it returns the first one."),
    ] = None,
) -> Job:
    """Accept a request with its tables, each given as lists by column. Once this answers, the job is in the ledger."""
    limits: Limits = request.app.state.limits
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "a job is sent as application/json")
    await run_in_threadpool(_admit, ledger, limits, caller.name, idempotency_key)
    async with uploading:
        body = await read_body(request, limits.upload_bytes)
        return await run_in_threadpool(_accept, ledger, body, limits, caller.name, idempotency_key)


def _admit(ledger: Ledger, limits: Limits, owner: str, idempotency_key: str | None) -> None:
    if idempotency_key is None or not ledger.jobs.has_key(owner, idempotency_key):
        require_room(ledger, limits.unfinished_jobs)


async def read_body(request: Request, most: int) -> bytearray:
    too_large = HTTPException(413, f"the job is larger than this service's limit of {most / 1e6:g} MB")
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise too_large
    except (ClientDisconnect, TimeoutError):
        raise HTTPException(400, f"the upload was broken off, or took over {_UPLOAD_SECONDS} s") from None
    return body


def _accept(ledger: Ledger, body: bytearray, limits: Limits, owner: str, idempotency_key: str | None) -> Job:
    with parsing:
        try:
            job = _parsed(body)
            tables = job.frames()
            limits.check(job.request, tables)
            _admit(ledger, limits, owner, idempotency_key)  # again: others may have come in during the upload
            job_id = submit(
                ledger, job.request, tables, job.terms()._replace(owner=owner, idempotency_key=idempotency_key)
            )
        except TooLarge as error:
            raise HTTPException(413, str(error)) from None
        except KeyReused as error:
            raise HTTPException(409, str(error)) from None
        except pydantic.ValidationError as invalid:
            raise HTTPException(422, described(invalid.errors(include_input=False)[0])) from None
        except ValueError as error:
            raise HTTPException(422, str(error)) from None
    accepted = ledger.jobs.get(job_id)
    assert accepted is not None
    return accepted


def _parsed(body: bytearray) -> Submission:
    try:
        given = pydantic_core.from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise ValueError(f"this is not valid JSON: {error}") from None
    try:
        model = SUBMISSIONS[given["request"]["kind"]]
    except (KeyError, TypeError):
        raise ValueError(f"request.kind must be {' or '.join(SUBMISSIONS)}") from None
    return model.model_validate(given)
