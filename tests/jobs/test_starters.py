"""The jobs that `closebell init` writes."""

import re

import pytest

import closebell
from closebell.jobs import prepare
from closebell.starters import write_starter


@pytest.mark.parametrize("kind", ["risk", "scan", "calibrate", "estimate"])
def test_each_runs_as_it_is_written(tmp_path, kind):
    results = closebell.run(write_starter(kind, tmp_path / "new")[0])
    assert results.complete
    assert not results.warnings


def test_the_risk_keys_that_need_no_other_file_work_once_uncommented(tmp_path):
    job = write_starter("risk", tmp_path)[0]
    job.write_text(re.sub(r"(?m)^# (?!.*\.(?:csv|toml|xlsx))(?=\[|\S+ = )", "", job.read_text()))
    request = prepare(job).request
    assert (request.currency, request.var.method, len(request.limits)) == ("USD", "filtered", 1)
    assert set(request.stress_tests) == {"crash", "June-2022"}


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "risk-market.csv").write_text("mine")
    with pytest.raises(closebell.InputError, match=r"risk-market\.csv: this file exists"):
        write_starter("risk", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.glob("risk*")] == [("risk-market.csv", "mine")]
