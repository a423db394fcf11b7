"""Among uploads, a job reaches no other file, nor does a job file that it names."""

from pathlib import Path

import pytest

from closebell.errors import InputError
from closebell.jobs.jobfile import JobFile
from closebell.jobs.places import locate, only_among
from closebell.readers import read_history


@pytest.fixture
def uploads(tmp_path):
    (tmp_path / "uploads").mkdir()
    texts = {"today.toml": 'kind = "risk"', "yesterday.toml": 'kind = "risk"', "spx.csv": "date,close\n2024-03-15,1"}
    for name, text in texts.items():
        (tmp_path / "uploads" / name).write_text(text)
    with only_among((tmp_path / "uploads").iterdir()):
        yield tmp_path / "uploads"


@pytest.mark.parametrize("name", ["spx.csv", "../data/spx.csv", "~/spx.csv", r"C:\Data\SPX.CSV", "/data/spx.csv"])
def test_a_name_means_the_upload_with_its_base_name(uploads, name):
    assert JobFile("today.toml").read(read_history, name).path == uploads / "spx.csv"


def test_no_other_file_is_opened(uploads, write):
    beside, other_job = write("closes.csv", "date,close", "2024-03-15,1"), write("other.toml", 'kind = "risk"')
    today = JobFile("today.toml")
    for job in (today, JobFile(locate("yesterday.toml", today.path))):
        for name in (beside, "../closes.csv", "..", "spx.csv/"):
            with pytest.raises(InputError, match="not among those uploaded"):
                job.read(read_history, name)
    for source in (other_job, Path(other_job), uploads / ".." / "other.toml"):
        with pytest.raises(InputError, match="not among those uploaded"):
            JobFile(source)


def test_two_files_of_one_name_are_not_taken_for_one(uploads):
    today = JobFile("today.toml")
    today.read(read_history, "spx.csv")
    yesterday = JobFile(locate("14/yesterday.toml", today.path))
    yesterday.read(read_history, "../spx.csv")
    with pytest.raises(InputError, match=r"spx\.csv and 14/spx\.csv would be one file"):
        yesterday.read(read_history, "spx.csv")
