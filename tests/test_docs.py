"""The manual says what the product does."""

import re
import tomllib
from pathlib import Path

import pytest

import closebell
from pricing.catalogue import TABLE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_table_of_methods_is_the_catalogues():
    text = (ROOT / "docs" / "markets.md").read_text(encoding="utf-8")
    for model, instrument, method in TABLE:
        parameters = ", ".join(f"`{parameter.name}`" for parameter in model.parameters)
        assert f"| `{model.name}` | {parameters} | `{instrument}` | `{method.name}` |" in text


def test_the_python_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(block("usage.md", "python"), names)
    assert names["sigmas"] == pytest.approx(0.25)


def test_the_scan_example_runs():
    assert closebell.run(tomllib.loads(block("scan.md", "toml"))).summary["rows"]["ok"] == 2 * 41 * 256


def test_the_sql_example_runs(ledger):
    var = closebell.run(ROOT / "examples" / "demo" / "demo.toml").summary["var"][1]
    with ledger.database.reading() as connection:
        (row,) = connection.exec_driver_sql(block("architecture.md", "sql"))
    assert tuple(row) == ("2012-03-27", var["var"], var["es"])
