"""The manual says what the product does. Every block of code in it is run, or checked as far as a test can."""

import functools
import re
import runpy
import shlex
import subprocess
import tomllib
import typing

import numpy as np
import pydantic
import pytest
import typer

import closebell
from closebell import cli
from closebell.jobs import prepare
from closebell.jobs.jobfile import FileKeys
from closebell.jobs.risk.keys import RiskFile
from closebell.readers import Settings
from scheduler.plans import PLANS
from storage.schema import metadata
from tests.manual import FENCE, PACKAGES, PAGES, ROOT, block, blocks, text

# Of these programs' commands, only the shell's syntax is checked here. tests/deploy checks the files that they act on.
NOT_RUN = {"celery", "cp", "dask", "docker", "export", "kubectl", "openssl", "pip", "python"}
# Blocks that need more than this module sets up, and the tests that run them.
RUN_ELSEWHERE = {
    ("api.md", "json"): "tests/cluster/test_service.py",
    ("extending.md", "diff"): "tests/test_new_model.py",
    ("extending.md", "python"): "tests/test_new_model.py",
}
COMMANDS = typer.main.get_command(cli.app)


def every(language):
    found = [(page, code) for page in PAGES if (page, language) not in RUN_ELSEWHERE for code in blocks(page, language)]
    return pytest.mark.parametrize(("page", "code"), found, ids=[page for page, _ in found])


every_page = pytest.mark.parametrize("page", PAGES)


def prose(page):
    return FENCE.sub("", text(page))


@functools.cache
def words(*pages):
    """Those that are set as code."""
    spans = (span for page in pages for span in re.findall(r"```.*?```|`[^`]+`", text(page), re.DOTALL))
    return set(re.findall(r"[\w-]+", " ".join(spans)))


# What the pages name


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', prose(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target.name))
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], target.name


def test_the_readme_leads_to_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)", text("README.md"))) == set(PAGES) - {"README.md"}


@every_page
def test_our_paths_and_modules_exist(page):
    ours = "|".join((*PACKAGES, "benchmarks", "deploy", "docs", "examples", "scripts", "tests"))
    paths = re.findall(rf"(?<![\w/.:~-])(?:{ours})/[\w/.-]*\w", text(page))
    modules = [name.replace(".", "/") for name in re.findall(rf"python -m ((?:{ours})[\w.]*)", text(page))]
    assert [name for name in paths + modules if not ((ROOT / name).exists() or (ROOT / f"{name}.py").exists())] == []


@every_page
def test_no_block_is_of_a_kind_that_goes_unchecked(page):
    languages = {language for language, _ in FENCE.findall(text(page))}
    assert {one for one in languages if (page, one) not in RUN_ELSEWHERE} <= {"csv", "python", "sh", "sql", "toml"}


# What the product has


@pytest.mark.parametrize("name", ["catalogue", "results"])
def test_a_generated_page_is_the_one_that_the_code_writes(name):
    written = runpy.run_path(str(ROOT / "scripts" / f"write_{name}.py"))["page"]()
    assert text(f"{name}.md") == written, f"run python scripts/write_{name}.py"


def test_what_the_catalogue_names_is_explained_on_another_page():
    rows = re.findall(r"(?m)^\| `.*", text("catalogue.md"))
    names = {name for row in rows for name in re.findall(r"`([a-z_]+)`", row)}
    assert names - words(*(page for page in PAGES if page != "catalogue.md")) == set()


def commands(command=COMMANDS):
    yield command
    for one in getattr(command, "commands", {}).values():
        yield from commands(one)


def test_every_command_and_option_is_documented():
    known = words(*PAGES)
    options = [[*one.opts, *one.secondary_opts] for command in commands() for one in command.params]
    assert [names for names in options if names[0].startswith("--") and known.isdisjoint(names)] == []
    assert {command.name for command in commands()} - known <= {None, ""}


def sections_in(hint):
    if isinstance(hint, type) and issubclass(hint, pydantic.BaseModel):
        yield hint
    for inner in typing.get_args(hint):
        yield from sections_in(inner)


def keys_of(section):
    for name, field in section.model_fields.items():
        yield field.alias or name
        for inner in sections_in(field.annotation):
            yield from keys_of(inner)


def test_every_key_of_a_job_is_documented():
    keys = {key for section in (Settings, RiskFile, *FileKeys.__subclasses__()) for key in keys_of(section)}
    assert {"positions", "points", "optimiser", "particles", "window"} < keys
    assert keys - words(*PAGES) == set()


def test_every_stage_result_table_and_python_name_is_documented():
    assert {name for plan in PLANS.values() for name in plan.result_names} - words(*PAGES) == set()
    assert {name.removeprefix("previous_") for plan in PLANS.values() for name in plan.stages} <= words(
        "architecture.md"
    )
    assert set(metadata.tables) - words("ledger.md") == set()
    assert set(closebell.__all__) - words("python.md") == set()


def test_every_setting_is_documented():
    sources = [file for name in PACKAGES for file in (ROOT / name).rglob("*.py")]
    used, documented = (
        {name for file in files for name in re.findall(r"CLOSEBELL_[A-Z_]+", file.read_text(encoding="utf-8"))}
        for files in (sources, PAGES.values())
    )
    assert used == documented


# The blocks of code


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A working folder with the examples, and the shipped weights in place of a user's own."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "weights.json").symlink_to(ROOT / "pricing/methods/sabr/weights.json")
    monkeypatch.chdir(tmp_path)


def parse(command, arguments):
    """As the command line would, without running anything."""
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    given, left, _ = command.make_parser(typer.Context(command)).parse_args(arguments)
    assert not left
    assert all(isinstance(given.get(one.name), str | list | tuple) for one in command.params if one.required)


@every("sh")
def test_shell_commands_parse(page, code):
    subprocess.run(["bash", "-n"], input=code, text=True, check=True)
    for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
        if ours := re.search(r"(?:^|[/=]\S* |bin/|scheduler |-- )closebell ([a-z][^)&]*)", line):
            parse(COMMANDS, shlex.split(ours[1], comments=True))
        elif target := re.match(r"make (\w+)", line):
            assert f"\n{target[1]}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
        else:
            assert re.match(r"(\w+=\$\()?([\w-]+)", line)[2] in NOT_RUN


@pytest.mark.slow
@every("python")
def test_python_runs(page, code, desk):
    exec(code, names := {"__name__": "example"})
    if "discounts" in names:
        (discounts,) = names["discounts"].compile().overloads.values()
        discounts.entry_point(np.full(3, 0.05), np.arange(3.0), out := np.empty(3))
        assert out == pytest.approx(np.exp([0, -0.05, -0.1]))
    if "sigmas" in names:
        assert names["sigmas"] == pytest.approx(0.25)
    for call, digits in re.findall(r"(?m)^(closebell\..*)  # ([\d.]+)\.\.\.$", code):
        assert str(eval(call, names)).startswith(digits)


class Checked(Exception):
    """A job's keys passed, and its first file was about to be read."""


@every("toml")
def test_jobs_are_accepted(page, code, desk, monkeypatch):
    """One on the examples' files is read in full. Of one on a user's own files, the keys are checked."""
    job = tomllib.loads(code)
    if "examples/" in code or (not re.search(r'\.(csv|xlsx)"', code) and "kind" in job):
        assert prepare(job).request.kind == job["kind"]
        return

    def stop(*_):
        raise Checked

    monkeypatch.setattr("closebell.jobs.jobfile.locate", stop)
    with pytest.raises(Checked):
        prepare(job if "kind" in job else tomllib.loads(block("risk.md", "toml")) | job)


@every("csv")
def test_files_are_read(page, code, write, capsys):
    cli.app(["inspect", write("swaptions.csv", code.strip()), "--as", "rate_options"], standalone_mode=False)
    assert len(capsys.readouterr().out.splitlines()) == 1 + 4


def run(page, **keys):
    return closebell.run(tomllib.loads(block(page, "toml")) | keys)


def test_the_first_job_of_each_kind_runs(desk):
    assert run("calibrate.md")["fits"]["rho"].to_list() == [-0.7, None]
    assert run("rates.md").complete
    assert run("scan.md").summary["rows"]["ok"] == 2 * 41 * 256


@pytest.mark.slow
def test_the_scans_that_the_pages_point_to_run(tmp_path):
    paths, orders, dividends = (
        closebell.run(ROOT / "examples" / "scan" / f"{name}.toml") for name in ("paths", "orders", "dividends")
    )
    assert paths["points"]["stderr"][-1] < paths["points"]["stderr"][0] / 2
    assert orders.complete
    assert "exercise boundary" in dividends.write(tmp_path / "out").read_text(encoding="utf-8")


@pytest.mark.slow
def test_queries_run(ledger, desk):
    """On SQLite and on Postgres. Those of a panel of rates find no rows here."""
    risk, states = closebell.run("examples/demo/demo.toml"), run("estimate.md", filter="extended", starts=1)["states"]
    with ledger.database.reading() as connection:
        found = {page: [connection.exec_driver_sql(query).all() for query in blocks(page, "sql")] for page in PAGES}
    (days, largest), var, job = found["ledger.md"], risk.summary["var"][1], risk.job
    assert days == [("2012-03-27", var["var"], var["es"])]
    assert largest[0] == ("birch-shares", 30_000 * 41.75, "spot", "standard", job.version, job.inputs["market"])
    assert [day.vol for day in found["estimate.md"][0]] == states["vol"].sort(descending=True).head(5).to_list()
