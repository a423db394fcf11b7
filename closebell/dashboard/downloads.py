"""A job's files, as `closebell results` would write them."""

import asyncio
import contextlib
import os
import re
import tempfile
import zipfile
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import IO, Literal

from fastapi import APIRouter, Depends, HTTPException, Response
from fastapi.responses import StreamingResponse

from closebell import output, report, workbook
from closebell.dashboard.results import results_of
from closebell.errors import JobError
from scheduler.api.jobs import Parts, TheJob, TheLedger
from storage.job import Job

Format = Literal["csv", "parquet", "xlsx"]

_writing = asyncio.Semaphore(2)  # each holds a job's results in memory


async def _turn() -> AsyncIterator[None]:
    async with _writing:
        yield


router = APIRouter(dependencies=[Depends(_turn, scope="function")])


@router.get("/jobs/{job_id}/download/report.html")
def download_report(job: TheJob, ledger: TheLedger) -> Response:
    return _attached(job, "report.html", lambda file: file.write_text(report.render(results_of(ledger, job)), "utf-8"))


@router.get("/jobs/{job_id}/download/{kind}")
def download_results(job: TheJob, kind: Format, ledger: TheLedger) -> Response:
    results = results_of(ledger, job)

    def write_archive(file: Path) -> None:
        folder = results.write(file.with_name("results"), kind).parent
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member in sorted(folder.iterdir()):
                archive.write(member, member.name)

    if kind == "xlsx":
        return _attached(job, output.WORKBOOK, lambda file: workbook.write_workbook(results.tables, file))
    return _attached(job, f"{kind}.zip", write_archive)


@router.get("/jobs/{job_id}/tables/{table}/{kind}")
def download_table(job: TheJob, table: str, kind: Format, parts: Parts, ledger: TheLedger) -> Response:
    return _attached(job, f"{table}.{kind}", lambda file: output.write_table(ledger.blobs.table(parts), file))


def _attached(job: Job, name: str, write: Callable[[Path], object]) -> Response:
    """The file is removed as soon as it is open, so a download that is broken off leaves nothing behind."""
    with tempfile.TemporaryDirectory(prefix="closebell-", ignore_cleanup_errors=True) as folder:
        try:
            write(Path(folder, name))
        except JobError as error:
            raise HTTPException(409, str(error).replace(f"{folder}{os.sep}", "")) from None
        file = Path(folder, name).open("rb")  # noqa: SIM115 - it is closed when it has been sent
    label = re.sub(r"[^\w-]+", "_", job.name, flags=re.ASCII)[:80].strip("_-") or "job"
    saved_as = "-".join(filter(None, (label, job.request.get("as_of"), name)))
    headers = {"Content-Disposition": f'attachment; filename="{saved_as}"'}
    headers["Content-Length"] = str(os.fstat(file.fileno()).st_size)
    return StreamingResponse(_chunks(file), headers=headers, media_type="application/octet-stream")


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with contextlib.closing(file):
        while chunk := file.read(2**20):
            yield chunk
