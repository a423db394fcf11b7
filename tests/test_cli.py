"""The installed command, as a user runs it."""

import contextlib
import csv
import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import closebell
from deploy.local.servers import wait_for
from tests.books import as_toml, make_book

COMMAND = str(Path(sys.executable).with_name("closebell"))
EXAMPLES = Path(__file__).parents[1] / "examples"
DEMO = EXAMPLES / "demo" / "demo.toml"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cli(*arguments, status=0):
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def tables(folder):
    return {file.name: file.read_bytes() for file in Path(folder).glob("*.csv")}


def stock_job(write, *positions):
    write("positions.csv", "id,book,underlying,instrument,quantity", *positions)
    write("market.csv", "underlying,spot", "A,0.1")
    return write(
        "job.toml", 'kind = "risk"', "as_of = 2024-03-15", 'positions = "positions.csv"', 'market = "market.csv"'
    )


def printed_and_imported(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "closebell", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(("option", "word"), [("--help", "inspect"), ("--version", "closebell")])
def test_help_and_the_version_import_nothing_heavy(option, word):
    printed, imported = printed_and_imported(option)
    assert word in printed
    assert not imported & {"numpy", "numba", "scipy", "polars", "sqlalchemy", "pydantic"}


def test_status_imports_neither_tables_nor_sqlalchemy(write):
    with closebell.Client() as client:
        job_id = client.submit(stock_job(write, "1,,A,stock,3"))
    printed, imported = printed_and_imported("status", job_id)
    assert "queued" in printed
    assert not imported & {"numpy", "numba", "scipy", "polars", "sqlalchemy"}


def test_a_run_on_sqlite_imports_nothing_of_the_cluster(write):
    _, imported = printed_and_imported("run", stock_job(write, "1,,A,stock,3"))
    assert not imported & {"alembic", "sqlalchemy.dialects.postgresql", "fastapi", "celery", "httpx", "scipy.special"}


def test_the_demo_runs_and_its_results_can_be_fetched_again(database_url, tmp_path):
    printed = cli("run", DEMO).stdout
    assert f"Report: {tmp_path / 'results' / 'demo' / 'report.html'}" in printed
    assert "VaR 99%" in printed
    positions = {row["id"]: row for row in rows("results/demo/positions.csv")}
    assert float(positions["apr-straddle-put"]["price"]) == 18.75  # the book's mid
    forwards = {row["expiry"]: float(row["forward"]) for row in rows("results/demo/forwards.csv")}
    assert [forwards["2012-04-20"], forwards["2012-06-15"]] == pytest.approx(
        [1410.6294, 1406.4018], abs=0.05
    )  # the book's

    job_id = json.loads(Path("results/demo/summary.json").read_text())["id"]
    assert job_id in cli("jobs").stdout
    status = json.loads(cli("status", job_id, "--json").stdout)
    assert (status["state"], status["tasks_done"]) == ("done", status["tasks_total"])
    cli("results", job_id, "--out", "again")
    assert tables("again") == tables("results/demo")


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("scan/*.toml")), ids=lambda path: path.stem)
def test_submit_cancel_retry_and_wait(example):
    (job_id,) = cli("submit", example).stdout.splitlines()
    assert "queued" in cli("status", job_id).stdout
    cli("cancel", job_id)
    assert "was cancelled" in cli("wait", job_id, status=1).stderr
    cli("retry", job_id)
    cli("wait", job_id, "--out", "out")
    assert {row["status"] for row in rows("out/points.csv")} == {"ok"}


def test_a_failed_row_exits_3_and_numbers_are_written_in_full(write):
    done = cli("run", stock_job(write, "good,,A,stock,3", "bad,,B,stock,1"), "--out", "out", status=3)
    assert "failed: position bad: there is no spot for B" in done.stderr
    assert "lacks 1 of the positions" in done.stdout
    good, bad = rows("out/positions.csv")
    assert list(good)[:11] == [
        "id",
        "status",
        "error",
        "method",
        "price",
        "value",
        "delta",
        "gamma",
        "vega",
        "theta",
        "rho",
    ]
    assert (good["value"], bad["value"]) == (repr(3 * 0.1), "")


def test_a_malformed_file_exits_2_and_leaves_nothing(write, tmp_path):
    done = cli("run", stock_job(write, "a,,A,stock,1", "b,,A,stock,many"), status=2)
    assert "positions.csv, row 3, column 'quantity': 'many' is not a number" in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.toml", "market.csv", "positions.csv"]


@pytest.mark.slow
def test_results_never_replace_an_input(write):
    job = stock_job(write, "a,,A,stock,1")
    before = Path("positions.csv").read_text()
    assert "would replace this" in cli("run", job, "--out", ".", status=2).stderr
    assert "is not a folder" in cli("run", job, "--out", "market.csv/out", status=2).stderr
    job_id = closebell.run(job).job.id
    assert "would replace this" in cli("results", job_id, "--out", ".", status=2).stderr
    assert Path("positions.csv").read_text() == before


def test_text_stays_text_in_a_spreadsheet(write):
    closebell.run(stock_job(write, "=1+1,@desk,A,stock,1", "-12,+x,A,stock,1", '"a,""b""",,A,stock,1'), "out")
    assert [(row["id"], row["book"]) for row in rows("out/positions.csv")] == [
        ("'=1+1", "'@desk"),
        ("-12", "'+x"),
        ('a,"b"', ""),
    ]


@pytest.mark.slow
def test_inspect_prints_the_file_as_it_is_understood(write):
    printed = cli("inspect", write("held.csv", "Symbol;Qty", "SPXW240315P05000000;-2"), "--as", "positions").stdout
    (row,) = csv.DictReader(printed.splitlines())
    wanted = {"underlying": "SPX", "right": "put", "strike": "5000.0", "expiry": "2024-03-15", "quantity": "-2.0"}
    assert row.items() >= wanted.items()
    for kind in ("quotes", "history", "curve"):
        assert len(cli("inspect", DEMO.with_name(f"{kind}.csv"), "--as", kind).stdout.splitlines()) > 9


@pytest.mark.slow
def test_inspect_takes_a_files_settings_as_options(write):
    closes = write("closes.csv", "Tag;Kurs", "03/04/2025;1.250")
    options = "--as", "history", "--column", "close=Kurs", "--decimal", ","
    assert "(--dates for inspect)" in cli("inspect", closes, *options, status=2).stderr
    assert "the option --dates" in cli("inspect", closes, *options, "--dates", "dmy", status=2).stderr
    assert cli("inspect", closes, *options, "--dates", "day_first").stdout.endswith("2025-04-03,1250.0\n")


@pytest.mark.slow
def test_init_says_how_to_run_what_it_wrote():
    command = cli("init", "scan", "first").stdout.partition("Run it with: closebell ")[2]
    assert "36 ok" in cli(*command.split()).stdout


@pytest.mark.slow
def test_an_unknown_job_a_bad_setting_and_a_broken_ledger_are_explained(write, monkeypatch):
    assert 'there is no job "\' OR 1=1"' in cli("status", "' OR 1=1", status=2).stderr
    monkeypatch.setenv("CLOSEBELL_DATABASE_URL", f"sqlite:///{write('text.db', 'words ' * 99)}")
    assert "is not a database" in cli("jobs", status=1).stderr
    monkeypatch.setenv("CLOSEBELL_LEASE_SECONDS", "soon")
    assert "CLOSEBELL_LEASE_SECONDS must be a number" in cli("run", DEMO, status=2).stderr


@pytest.mark.slow
def test_db_upgrade_creates_the_ledger(database_url):
    assert "is up to date" in cli("db", "upgrade").stdout
    assert cli("jobs", "--json").stdout == "[]\n"


@pytest.mark.slow
def test_a_terminal_shows_a_progress_bar():
    ours, theirs = pty.openpty()
    settings = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([COMMAND, "run", DEMO], stdout=subprocess.DEVNULL, stderr=theirs, env=settings) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert process.returncode == 0
    assert b"tasks" in shown


def test_a_module_that_shadows_ours_is_named(write):
    write("pricing.py", "")
    done = subprocess.run([sys.executable, "-c", "import closebell"], capture_output=True, text=True)
    assert "pricing.py shadows Closebell's own package 'pricing'" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)], ids=["Ctrl-C", "kill -9"])
def test_an_interrupted_job_goes_on_from_its_finished_tasks(database_url, ledger, tmp_path, monkeypatch, stop, status):
    monkeypatch.setenv("CLOSEBELL_LEASE_SECONDS", "86400")  # so going on cannot be a matter of waiting
    monkeypatch.setenv("CLOSEBELL_THREADS", "2")
    Path("job.toml").write_text(as_toml(make_book(8000, 40, 500).write(tmp_path, accuracy="high")))
    with subprocess.Popen([COMMAND, "run", "job.toml"], stderr=subprocess.DEVNULL) as process:
        (job,) = wait_for(lambda: [job for job in ledger.jobs.newest(1) if job.tasks_done], seconds=300)
        process.send_signal(stop)
    assert process.returncode == status
    with ledger.database.reading() as connection:
        query = "SELECT id, worker, finished_at FROM tasks WHERE state = 'done'"
        finished = set(connection.exec_driver_sql(query))
    assert ledger.jobs.get(job.id).state in ("queued", "running")

    assert job.id in cli("run", "job.toml", "--out", "resumed").stdout
    with ledger.database.reading() as connection:
        assert finished < set(connection.exec_driver_sql(query))
    closebell.run("job.toml", "undisturbed", reuse=False)
    assert tables("resumed") == tables("undisturbed")


@pytest.mark.slow
def test_as_of_picks_the_days_files_and_names_the_folder(write):
    write("held-20240315.csv", "underlying,instrument,quantity", "A,stock,2")
    write("market-2024-03-15.csv", "underlying,spot", "A,7")
    job = write("daily.toml", 'kind = "risk"', 'positions = "held-{as_of:%Y%m%d}.csv"', 'market = "market-{as_of}.csv"')
    assert "closes/2024-03-15/report.html" in cli("run", job, "--as-of", "2024-03-15", "--out", "closes/{as_of}").stdout
    assert rows("closes/2024-03-15/positions.csv")[0]["value"] == "14.0"
    assert re.search(r"held-20\d{6}\.csv: there is no such file", cli("run", job, "--as-of", "today", status=2).stderr)
    assert "the option 'as_of': '15.3.24' is not a date" in cli("run", job, "--as-of", "15.3.24", status=2).stderr


@pytest.mark.slow
def test_prune_removes_only_what_is_old_enough(write):
    job_id = closebell.run(stock_job(write, "a,,A,stock,1")).job.id
    assert cli("prune", "--older-than", "1h").stdout == "Jobs removed: 0\n"
    assert job_id in cli("prune", "--older-than", "0s", "--dry-run").stdout
    assert "must be like 90d" in cli("prune", "--older-than", "-1", status=2).stderr
    assert cli("prune", "--older-than", "0").stdout == "Jobs removed: 1\n"
    assert "there is no job" in cli("status", job_id, status=2).stderr


@pytest.mark.slow
def test_a_tokens_name_is_taken_once():
    assert len(cli("token", "create", "desk").stdout.split()) == 1
    assert "there is a token called 'desk'" in cli("token", "create", "desk", status=2).stderr
    assert "there is no live token" in cli("token", "revoke", "nobody", status=2).stderr
