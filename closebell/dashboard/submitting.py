"""A job from uploaded files, read just as the command line would read them."""

import contextlib
import os
import tempfile
from collections.abc import AsyncGenerator, Iterable, Iterator
from pathlib import Path

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from closebell.dashboard.forgery import require_key
from closebell.dashboard.pages import page, redirect
from closebell.errors import InputError
from closebell.jobs import Prepared, prepare
from closebell.jobs.places import base_name, only_among, upload_key
from riskengine.tables import notes
from scheduler.api.jobs import Caller, TheLedger, require_room
from scheduler.api.submissions import parsing, read_body, uploading
from scheduler.limits import Limits, TooLarge
from scheduler.stage import Refused
from scheduler.submission import submit
from storage.job import Terms
from storage.ledger import Ledger

MOST_FILES = 1000
_OPTIONS = ("name", "as_of", "priority")


async def _require_submitter(caller: Caller) -> None:
    if not caller.may_act_as("submitter"):
        raise HTTPException(403, "this token may only read")


router = APIRouter(dependencies=[Depends(_require_submitter)])


@router.get("/submit")
def submit_page(request: Request) -> Response:
    return _form(request, dict.fromkeys(_OPTIONS, ""))


def _form(request: Request, options: dict[str, str], status: int = 200, cause: str = "") -> Response:
    return page(request, "submit", status, options=options, cause=cause, limits=request.app.state.limits)


@router.post("/submit")
async def submit_from_page(request: Request, ledger: TheLedger, caller: Caller) -> Response:
    limits: Limits = request.app.state.limits
    await run_in_threadpool(require_room, ledger, limits.unfinished_jobs)
    async with uploading:
        form = await _parsed(request, limits.upload_bytes)
        try:
            require_key(request, form.get("form_key"))
            options = {key: str(form.get(key, "")).strip() for key in _OPTIONS}
            job_id = await run_in_threadpool(_accept, ledger, limits, form, options, caller.name)
        except (InputError, Refused, TooLarge) as error:
            return _form(request, options, 413 if isinstance(error, TooLarge) else 422, str(error))
        finally:
            await form.close()
    return redirect(f"jobs/{job_id}")


async def _parsed(request: Request, most: int) -> FormData:
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        raise HTTPException(415, "files are sent as multipart/form-data")
    body = await read_body(request, most)

    async def chunks() -> AsyncGenerator[bytes]:
        for start in range(0, len(body), 2**20):
            yield bytes(body[start : start + 2**20])

    try:
        return await MultiPartParser(request.headers, chunks(), max_files=MOST_FILES, max_fields=10).parse()
    except (MultiPartException, ValueError) as error:
        raise HTTPException(400, f"the upload cannot be read: {error}") from None


def _accept(ledger: Ledger, limits: Limits, form: FormData, options: dict[str, str], owner: str) -> str:
    name, reuse = options["name"], "afresh" not in form
    if len(name) > 255 or not name.isprintable():
        raise InputError("a job's name is up to 255 printable characters")
    with parsing:
        job = _prepared(form, options)
        limits.check(job.request, job.tables)
        require_room(ledger, limits.unfinished_jobs)  # again: others may have come in during the upload
        terms = Terms(name or job.name, job.priority, reuse, resume=reuse, owner=owner)  # so a second click adds none
        return submit(ledger, job.request, job.tables | {"notes": notes(job.warnings)}, terms)


def _prepared(form: FormData, options: dict[str, str]) -> Prepared:
    """Messages name files as the user knows them, without our folder."""
    jobs, priority = list(_chosen(form, "job")), options["priority"]
    if len(jobs) != 1:
        raise InputError("choose one job file")
    if priority not in ("", *"0123456789"):
        raise InputError("the priority is a whole number from 0 to 9")
    with tempfile.TemporaryDirectory(prefix="closebell-") as folder:
        files, ours = _saved([*jobs, *_chosen(form, "files")], Path(folder)), f"{folder}{os.sep}"
        try:
            with only_among(files):
                job = prepare(files[0].name, options["as_of"] or None, int(priority) if priority else None)
        except InputError as error:
            raise InputError(str(error).replace(ours, "")) from None
    return job._replace(warnings=[warning.replace(ours, "") for warning in job.warnings])


def _chosen(form: FormData, field: str) -> Iterator[UploadFile]:
    """A browser sends a file with no name when none is chosen."""
    return (file for file in form.getlist(field) if isinstance(file, UploadFile) and file.filename)


def _saved(uploads: Iterable[UploadFile], folder: Path) -> list[Path]:
    """The same file may come twice, as when a whole folder is chosen beside its job file."""
    saved: dict[str, Path] = {}
    for upload in uploads:
        name, data = base_name(upload.filename or ""), upload.file.read()
        if not name.strip(". ") or any(character < " " for character in name) or len(name.encode()) > 255:
            raise InputError(f"{name!r:.80} cannot be a file's name")
        file = saved.setdefault(upload_key(name), folder / name)
        with contextlib.suppress(FileExistsError), file.open("xb") as new:
            new.write(data)
            continue
        if file.read_bytes() != data:
            raise InputError("two different files have this name: rename one", name)
    return list(saved.values())
