"""Results as Parquet and as a workbook, read back by other libraries than wrote them where there is one."""

import datetime as dt
import math
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import xlsxwriter

import closebell
from closebell import workbook
from tests.desk import desk_day
from tests.test_cli import DEMO, cli

NAMES = ["=1+1", "@desk", "{=A1}", "007", "http://example.invalid", "<r><t>x</t></r>"]


@pytest.fixture
def job(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    held = write("held.csv", "id,underlying,instrument,quantity", *(f"{name},A,stock,3" for name in NAMES))
    return {
        "kind": "risk",
        "as_of": "2024-03-15",
        "positions": held,
        "market": write("m.csv", "underlying,spot", "A,.1"),
    }


def suffixes(folder):
    return {file.suffix for file in Path(folder).iterdir()} - {".json", ".html"}


def sheets(file):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(file)}


@pytest.mark.slow
def test_every_format_holds_the_same_numbers_to_the_bit(tmp_path):
    def as_cell(value):
        return dt.datetime.combine(value, dt.time()) if isinstance(value, dt.date) else None if value == "" else value

    keys = desk_day(tmp_path, "=desk")
    keys["var"]["method"] = "plain"
    results = closebell.run(keys, tmp_path / "out", formats=["parquet", "xlsx"])
    book = sheets(tmp_path / "out" / "results.xlsx")
    assert (list(book), suffixes(tmp_path / "out")) == (list(results.tables), {".parquet", ".xlsx"})
    for name, table in results.tables.items():
        assert pl.read_parquet(tmp_path / "out" / f"{name}.parquet").equals(table)
        assert book[name] == [tuple(table.columns), *(tuple(map(as_cell, row)) for row in table.rows())]
    assert any(float(f"{pnl:.16g}") != pnl for pnl in results["scenarios"]["pnl"])
    results.write(tmp_path / "out")
    assert all(",'=desk," in (tmp_path / "out" / f"{name}.csv").read_text() for name in ("limits", "stress_tests"))


def test_text_stays_text_in_the_workbook(job):
    closebell.run(job, "out", formats="xlsx")
    cells = openpyxl.load_workbook("out/results.xlsx")["positions"]["A"][1:]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(name, "s", None) for name in NAMES]
    assert cells[0].quotePrefix


def test_what_a_cell_cannot_hold_as_a_number_or_a_date_is_spelt_out(tmp_path):
    table = pl.DataFrame({"=x": [math.inf, math.nan], "day": [dt.date(1885, 2, 16), None], "held": [True, False]})
    workbook.write_workbook({"odd": table}, tmp_path / "odd.xlsx")
    assert sheets(tmp_path / "odd.xlsx")["odd"][1:] == [("inf", "1885-02-16", True), ("nan", None, False)]


def test_cells_are_those_that_xlsxwriter_would_write(tmp_path, monkeypatch):
    texts = ["a & <b>", " padded\n", "\x1c-1", "\x00\r\uffff", "_x0041_", "{}", "é\U0001f514", "\U0001f514" * 20_000]
    numbers, days = [0.5, -1e-7, 1e22, 3.0] * 2, [dt.date(1900, 3, 1), dt.date(2024, 2, 29)] * 4
    monkeypatch.setattr(workbook, "_CELLS_AT_ONCE", 9)
    workbook.write_workbook({"all": pl.DataFrame({"<t>": texts, "x": numbers, "day": days})}, tmp_path / "ours.xlsx")
    with xlsxwriter.Workbook(tmp_path / "theirs.xlsx", {"constant_memory": True}) as book:
        sheet, day = book.add_worksheet("all"), book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, ["<t>", "x", "day"], book.add_format({"bold": True, "bottom": 1}))
        for row, (text, number, date) in enumerate(zip(texts, numbers, days, strict=True), 1):
            sheet.write_string(row, 0, text, book.add_format({"quote_prefix": True}) if row == 3 else None)
            sheet.write_number(row, 1, number)
            sheet.write_datetime(row, 2, date, day)

    def seen(name):
        sheet = openpyxl.load_workbook(tmp_path / name)["all"]
        return [(c.value, c.data_type, c.number_format, c.quotePrefix, c.font.b) for row in sheet for c in row]

    assert seen("ours.xlsx") == seen("theirs.xlsx")


def test_nothing_is_cut_to_fit_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    workbook.write_workbook(
        {"long": pl.DataFrame({"n": [1, 2, 3]}), "full": pl.DataFrame({"n": [1, 2]})}, tmp_path / "a.xlsx"
    )
    first = [("n",), (1,), (2,)]
    assert sheets(tmp_path / "a.xlsx") == {"long 1 of 2": first, "long 2 of 2": [("n",), (3,)], "full": first}
    with pytest.raises(closebell.JobError, match="over 32,767 characters"):
        workbook.write_workbook({"wordy": pl.DataFrame({"text": ["x" * 32_768]})}, tmp_path / "b.xlsx")


def test_another_jobs_files_go_and_the_same_jobs_stay(job):
    first = closebell.run(job, "out")
    first.write("out", ["parquet", "xlsx"])
    assert suffixes("out") == {".csv", ".parquet", ".xlsx"}
    for kind in ("parquet", "xlsx", "csv"):
        closebell.run(job, "out", formats=kind)
        assert suffixes("out") == {f".{kind}"}


def test_the_users_own_files_are_neither_replaced_nor_removed(job):
    pl.DataFrame({"status": ["mine"]}).write_parquet("positions.parquet")
    openpyxl.Workbook().save("results.xlsx")
    results = closebell.run(job, ".")
    for kind in ("parquet", "xlsx"):
        with pytest.raises(closebell.InputError, match="would replace this"):
            results.write(".", kind)
    assert (pl.read_parquet("positions.parquet").item(), list(sheets("results.xlsx"))) == ("mine", ["Sheet"])

    Path("mine").mkdir()
    mine = [Path("mine", f"{name}.csv") for name in ("positions", "stress", "forwards")]
    for file in mine:
        file.write_text("underlying,remark\n")
    results.write("mine", "xlsx")
    assert all(file.exists() for file in mine)


def test_a_result_that_the_job_reads_is_not_removed(job):
    closebell.run(job, "out")
    with pytest.raises(closebell.InputError, match="which the job reads"):
        closebell.run(job | {"positions": "out/positions.csv"}, "out", formats="xlsx")
    assert suffixes("out") == {".csv"}


@pytest.mark.slow
def test_the_commands_take_formats(job):
    cli("run", DEMO, "--out", "run", "--format", "xlsx", "--format", "parquet")
    job_id = closebell.run(job).job.id
    cli("wait", job_id, "--out", "wait", "--format", "parquet")
    cli("results", job_id, "--out", "results", "--format", "xlsx")
    assert list(map(suffixes, ("run", "wait", "results"))) == [{".xlsx", ".parquet"}, {".parquet"}, {".xlsx"}]
    with pytest.raises(closebell.InputError, match="the formats are csv, parquet, xlsx"):
        closebell.run(job, "out", formats="ods")
