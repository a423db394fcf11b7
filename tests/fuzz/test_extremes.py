"""Inputs that random damage seldom makes."""

import io
import zipfile

import openpyxl
import polars as pl
import pytest

from closebell.errors import InputError
from closebell.jobs import prepare
from closebell.readers import Settings, Source, read_history


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a = " + "[" * 2000 + "]" * 2000, "brackets are too deep"),
        ("a." * 2000 + "a = 1", "row 2: key 'a': has tables or lists more than 20 deep"),
        ("seed = " + "9" * 5000, "a number is too long"),
        ("seed = 0x" + "f" * 5000, "row 2: key 'seed': has a number that is too large"),
        ('points = "/dev/null"', "this is a device"),
        ('points = "~\\u0000/a"', "cannot be a file's name"),
        (f'points = "{"x" * 300}"', "the file cannot be read"),
    ],
    ids=range(7),
)
def test_a_job_file_is_refused(write, line, cause):
    with pytest.raises(InputError, match=cause):
        prepare(write("job.toml", 'kind = "scan"', line))


def test_half_of_a_surrogate_pair_is_damage(tmp_path):
    (file := tmp_path / "a.csv").write_text("date,close\n+2AA-,1\n")
    with pytest.raises(InputError, match="damaged, or is not in UTF-7"):
        read_history(Source(file, Settings(encoding="utf-7")))


@pytest.mark.parametrize(("kind", "ticks"), [(pl.Date, 2**31 - 1), (pl.Datetime("us"), 2**63 - 1)])
def test_an_infinite_date_is_refused_in_its_cell(tmp_path, kind, ticks):
    dates = pl.Series([0, ticks, 0]).cast(kind)
    pl.DataFrame({"date": dates, "close": 1.0}).write_parquet(file := tmp_path / "a.parquet")
    with pytest.raises(InputError, match=r"row 3, column 'date'.*out of range"):
        read_history(file)


def test_a_sheet_is_not_read_past_the_last_row_that_one_can_have(tmp_path, monkeypatch):
    monkeypatch.setattr("closebell.readers.typed._LAST_ROW", 1000)
    book, whole = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["date", "close"])
    book.active.append(["2024-01-02", 1])
    book.save(whole)
    with zipfile.ZipFile(whole) as parts, zipfile.ZipFile(file := tmp_path / "a.xlsx", "w") as damaged:
        for name in parts.namelist():
            damaged.writestr(name, parts.read(name).replace(b'<row r="2"', b'<row r="3000000000"'))
    with pytest.raises(InputError, match="a row beyond number 1,000"):
        read_history(file)
