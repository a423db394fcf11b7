"""Store a job."""

import logging
from collections.abc import Mapping

import polars as pl

from scheduler.plans import PLANS
from scheduler.request import Request
from storage.arrow import Blob
from storage.job import Terms
from storage.ledger import Ledger
from workers.version import code_version

log = logging.getLogger(__name__)


def submit(ledger: Ledger, request: Request, tables: Mapping[str, pl.DataFrame], terms: Terms) -> str:
    plan = PLANS[request.kind]
    request, tables = plan.admit(ledger, request, dict(tables))
    if terms.priority is None:
        terms = terms._replace(priority=plan.priority)
    blobs = {name: Blob.of(table) for name, table in tables.items()}
    job_id = ledger.jobs.add(request.model_dump(mode="json"), blobs, terms, code_version())
    log.info("job accepted", extra={"job": job_id, "kind": request.kind, "owner": terms.owner})
    return job_id
