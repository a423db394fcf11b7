"""The manual says what the product does."""

import re
import tomllib
from pathlib import Path

import pytest

import closebell
from pricing.catalogue import TABLE, find_method

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def block(page, language):
    return blocks(page, language)[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_methods_is_the_catalogues():
    pages = ("markets.md", "methods.md", "grids.md", "sabr.md", "simulation.md")
    text, *others = ((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
    for model, instrument, method in TABLE:
        parameters, auto = ", ".join(f"`{name}`" for name in model.inputs), find_method(model, instrument)
        row = rf"^\|[^|]*`{model.name}`[^|]*\|( {parameters})? \| .*`{instrument}`.* \| `{auto.name}` \|"
        assert auto.estimate or re.search(row, text, re.MULTILINE)
        assert method.name == auto.name or f"`{method.name}`" in "".join(others)


def test_the_calibrate_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert closebell.run(tomllib.loads(block("calibrate.md", "toml")))["fits"]["rho"].to_list() == [-0.7, None]


def test_the_rates_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert closebell.run(tomllib.loads(block("rates.md", "toml"))).complete


def test_the_python_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(block("usage.md", "python"), names)
    assert names["sigmas"] == pytest.approx(0.25)


def test_the_example_of_instruments_runs():
    exec(block("instruments.md", "python"), names := {})
    assert names["option"]["right"] == "put"


def test_the_examples_of_simulation_run():
    exec(block("simulation.md", "python"), names := {})
    assert 0 < names["stderr"] < 0.01
    errors = closebell.run(ROOT / "examples" / "scan" / "paths.toml")["points"]["stderr"]
    assert errors[-1] < errors[0] / 2


def test_the_examples_of_grids_run(tmp_path):
    orders, dividends = (closebell.run(ROOT / "examples" / "scan" / f"{name}.toml") for name in ("orders", "dividends"))
    assert orders.complete
    assert "exercise boundary" in dividends.write(tmp_path / "out").read_text(encoding="utf-8")


def test_the_scan_example_runs():
    assert closebell.run(tomllib.loads(block("scan.md", "toml"))).summary["rows"]["ok"] == 2 * 41 * 256


def test_the_sql_examples_run(ledger):
    results = closebell.run(ROOT / "examples" / "demo" / "demo.toml")
    with ledger.database.reading() as connection:
        days, largest = (connection.exec_driver_sql(query).all() for query in blocks("architecture.md", "sql"))
    var, job = results.summary["var"][1], results.job
    assert days == [("2012-03-27", var["var"], var["es"])]
    assert largest[0] == ("birch-shares", 30_000 * 41.75, "spot", "standard", job.version, job.inputs["market"])


def test_the_estimate_example_and_its_query_run(ledger, monkeypatch):
    monkeypatch.chdir(ROOT)
    job = tomllib.loads(block("estimate.md", "toml")) | {"filter": "extended", "starts": 1}
    states = closebell.run(job)["states"]
    with ledger.database.reading() as connection:
        days = connection.exec_driver_sql(block("estimate.md", "sql")).all()
    assert [day.vol for day in days] == states["vol"].sort(descending=True).head(5).to_list()


def test_every_setting_is_documented():
    sources = [
        file for name in ("closebell", "scheduler", "workers", "pricing") for file in (ROOT / name).rglob("*.py")
    ]
    used, documented = (
        {name for file in files for name in re.findall(r"CLOSEBELL_[A-Z_]+", file.read_text(encoding="utf-8"))}
        for files in (sources, PAGES)
    )
    assert used == documented
