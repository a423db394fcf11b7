"""A scheduler service, over HTTP."""

import dataclasses
import datetime as dt
import hashlib
import json
import logging
import time
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import httpx

from closebell.errors import InputError, JobError, ServiceError
from storage.job import UNFINISHED, Job, Terms
from workers import settings

if TYPE_CHECKING:
    import polars as pl

    from closebell.jobs import Prepared

BRIEF_PATIENCE = 3  # seconds; only a job that is known to be on the service is waited for longer
PAGE = 200
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_PASSING = (502, 503, 504)
_BAD_INPUT = (400, 401, 403, 404, 413, 415, 422)

log = logging.getLogger(__name__)


def _job(record: dict[str, Any]) -> Job:
    """A newer service may know more about a job."""
    known = {field.name: record[field.name] for field in dataclasses.fields(Job)}
    times: dict[str, Any] = {
        name: known[name] and dt.datetime.fromisoformat(known[name]) for name in ("created_at", "finished_at")
    }
    return Job(**known | times)


def _by_column(table: "pl.DataFrame") -> dict[str, list[Any]]:
    """JSON has no dates, and no NaN for a move that is not known."""

    def plain(column: "pl.Series") -> list[Any]:
        if column.dtype.is_nested():
            return [row.fill_nan(None).to_list() for row in column]
        return (column.cast(str) if column.dtype.is_temporal() else column).to_list()

    return {column.name: plain(column) for column in table}


class Remote:
    def __init__(self, url: str, token: str) -> None:
        try:
            address = httpx.URL(url.strip())
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host or address.userinfo or address.query:
            raise InputError("the service's URL must be like https://HOST:PORT, with the token given apart from it")
        if not (token := token.strip()) or not token.isascii() or not token.isprintable():
            raise InputError("the service needs a token: set CLOSEBELL_TOKEN to one from `closebell token create`")
        self.url, self._patience = (
            str(address).rstrip("/"),
            settings.positive("CLOSEBELL_WAIT_SECONDS", 600, most=10**6),
        )
        self._http = httpx.Client(
            base_url=f"{self.url}/api",
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(120, connect=5),
            mounts={f"all://{address.netloc.decode()}": None} if address.host in _LOOPBACK else None,  # past any proxy
            verify=address.scheme == "https",  # loading certificates takes longer than most requests
        )

    def close(self) -> None:
        self._http.close()

    def _ask(self, method: str, path: str, patience: float = BRIEF_PATIENCE, **options: Any) -> httpx.Response:
        """Again and again while the service or its ledger is down. One that is unsafe to repeat has no patience."""
        deadline = None
        while True:
            try:
                answer = self._http.request(method, path, **options)
                if answer.status_code not in _PASSING:
                    return self._checked(answer)
                cause = _detail(answer)
            except httpx.HTTPError as error:
                cause = str(error) or type(error).__name__
            if deadline is None:
                deadline = time.monotonic() + patience
                if patience > BRIEF_PATIENCE:
                    log.warning("the service does not answer (%s); trying for %g s", cause, patience)
            if time.monotonic() >= deadline:
                raise ServiceError(f"the service at {self.url} cannot be used: {cause}")
            time.sleep(0.5)

    def _checked(self, answer: httpx.Response) -> httpx.Response:
        status, is_ours = answer.status_code, answer.headers.get("content-type", "").startswith("application/")
        if answer.is_success and is_ours:
            return answer
        if is_ours and status == 409 and answer.request.url.path.endswith(("/cancel", "/retry")):
            raise JobError(_detail(answer))
        if status in (*_BAD_INPUT, 409) and (is_ours or status == 413):
            raise InputError(f"the service at {self.url} refuses: {_detail(answer)}")
        raise ServiceError(f"the service at {self.url} cannot be used: {_detail(answer)}")

    def _path(self, job_id: str) -> str:
        if not (job_id.isascii() and job_id.isalnum()):
            raise InputError(f"there is no job {job_id!r}")
        return f"/jobs/{job_id}"

    def submit(self, job: "Prepared", terms: Terms) -> str:
        body = {name: getattr(terms, name) for name in ("name", "priority", "reuse", "resume")}
        body |= {"request": job.request.model_dump(mode="json", exclude_unset=True), "warnings": job.warnings}
        body["tables"] = {name: _by_column(table) for name, table in job.tables.items()}
        # With a key, a job whose acceptance we never heard of is not accepted twice.
        headers = {"Content-Type": "application/json", "Idempotency-Key": terms.idempotency_key or uuid.uuid4().hex}
        content = json.dumps(body, separators=(",", ":"), allow_nan=False)
        return _job(self._ask("POST", "/jobs", min(self._patience, 20), content=content, headers=headers).json()).id

    def status(self, job_id: str, patience: float = BRIEF_PATIENCE) -> Job:
        return _job(self._ask("GET", self._path(job_id), patience).json())

    def jobs(self, limit: int, offset: int) -> list[Job]:
        found: list[Job] = []
        while len(found) < limit and offset is not None:
            page = self._ask("GET", "/jobs", params={"limit": min(limit - len(found), PAGE), "offset": offset}).json()
            found, offset = found + list(map(_job, page["jobs"])), page["next_offset"]
        return found

    def finish(self, job_id: str, watch: Callable[[Job], None]) -> Job:
        start = time.monotonic()
        while (job := self.status(job_id, self._patience)).state in UNFINISHED:
            watch(job)
            time.sleep(min(0.1 + (time.monotonic() - start) / 30, 2))
        return job

    def tables(self, job: Job) -> "dict[str, pl.DataFrame]":
        from storage.arrow import joined

        def part(name: str, number: int, digest: str) -> bytes:
            data = self._ask("GET", f"/jobs/{job.id}/results/{name}/{number}", self._patience).content
            if hashlib.sha256(data).hexdigest() != digest:
                raise ServiceError(f"the table {name} of job {job.id} was altered on its way here")
            return data

        results = (job.results or {}).items()
        return {name: joined(part(name, *numbered) for numbered in enumerate(parts)) for name, parts in results}

    def cancel(self, job_id: str) -> None:
        self._ask("POST", f"{self._path(job_id)}/cancel")

    def retry(self, job_id: str) -> None:
        self._ask("POST", f"{self._path(job_id)}/retry", patience=0)


def _detail(answer: httpx.Response) -> str:
    try:
        return str(answer.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return f"it answers {answer.status_code} {answer.reason_phrase}, and not as Closebell does"
