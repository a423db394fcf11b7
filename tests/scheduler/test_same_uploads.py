"""A risk job stores the same tables whether it runs here or is sent to a service."""

import json
from pathlib import Path

import pytest

from closebell.clients.remote import _by_column
from closebell.jobs import prepare
from scheduler.api.uploads.risk import RiskSubmission
from storage.arrow import Blob

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["demo/demo.toml", "rates/risk.toml"])
def test_uploaded_tables_have_the_bytes_of_local_ones(name):
    job = prepare(EXAMPLES / name)
    body = {"request": job.request.model_dump(mode="json", exclude_unset=True)}
    body["tables"] = {name: _by_column(table) for name, table in job.tables.items()}
    uploaded = RiskSubmission.model_validate(json.loads(json.dumps(body))).frames()
    assert [name for name, table in job.tables.items() if Blob.of(uploaded[name]) != Blob.of(table)] == []
