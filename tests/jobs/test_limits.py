"""What is too large is refused at once, by a process that has little memory."""

import resource
import subprocess
import sys

import polars as pl
import pytest

import closebell
from closebell.errors import InputError
from closebell.output import write_csv
from closebell.readers import read_history, read_positions
from tests.books import as_toml

CALL = {"model": "black_scholes", "instrument": "european", "right": "call", "r": 0.01}


def scan(*steps, **keys):
    axes = zip(("spot", "strike", "t", "sigma"), steps, strict=True)
    return {
        "kind": "scan",
        "fixed": CALL,
        "grid": {name: {"from": 0.1, "to": 1, "steps": n} for name, n in axes},
    } | keys


def test_a_trillion_points_are_refused_under_a_cap_on_memory(write):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)

    command = [sys.executable, "-m", "closebell", "run", write("job.toml", as_toml(scan(1000, 1000, 1000, 1000)))]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    assert done.returncode == 2
    assert "1,000,000,000,000 points, and the limit is 20,000,000" in done.stderr


def test_results_too_wide_for_memory_are_refused():
    with pytest.raises(InputError, match=r"would take 3\.7 GB"):
        closebell.run(scan(100, 100, 100, 20, greeks=True))


def test_a_file_too_large_is_not_read(tmp_path):
    (tmp_path / "long.csv").write_bytes(b"underlying,quantity\n" + b"A,1\n" * 1_600_000)
    pl.select(underlying=pl.repeat("A", 1_600_000), quantity=1).write_parquet(tmp_path / "long.parquet")
    for name in ("long.csv", "long.parquet"):
        with pytest.raises(InputError, match="the limit is 1,500,000 rows"):
            read_positions(tmp_path / name)
    with (tmp_path / "wide.csv").open("wb") as sparse:
        sparse.truncate(10**10)
    with pytest.raises(InputError, match="it has 10,000 MB"):
        read_history(tmp_path / "wide.csv")


def test_a_long_table_is_written_in_slices_with_one_header(tmp_path):
    table = pl.select(row=pl.int_range(300_000)).with_columns(id=pl.when(row=299_999).then(pl.lit("=1+1")))
    write_csv(table, tmp_path / "long.csv")
    assert pl.read_csv(tmp_path / "long.csv").rows()[-2:] == [(299_998, None), (299_999, "'=1+1")]
