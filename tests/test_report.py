"""Reports in a real browser."""

from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest

import closebell
from closebell import report
from closebell.report import charts
from tests.books import make_book
from tests.desk import desk_day
from tests.estimation.histories import SP500, TRUE, simulate, write_closes

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPT = "<script>document.title='ran'</script><img src=x onerror=alert(1)>"
FIXED = {"model": "black_scholes", "instrument": "european", "right": "call", "spot": 1, "strike": 2, "r": 0, "q": 0}


@pytest.fixture
def show(browser, tmp_path):
    """Runs a job and opens its report, which must fetch nothing and log no error."""
    page, requests, messages = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))

    def run(job):
        results = closebell.run(job)
        page.goto(results.write(tmp_path / "out").as_uri())
        return results, page

    yield run
    page.close()
    assert (requests, messages) == ([(tmp_path / "out" / "report.html").as_uri()], [])


def test_the_risk_report_shows_the_jobs_numbers(show):
    results, page = show(EXAMPLES / "demo" / "demo.toml")
    assert f"{results.summary['var'][1]['var']:,.0f}" in page.inner_text("#headline")
    cells = page.locator("#stress td")
    stress = results["stress"].filter(book="").sort("spot_shift", "vol_shift", descending=[True, False])["pnl"]
    assert [float(text.replace(",", "")) for text in cells.all_inner_texts()] == pytest.approx(list(stress), abs=0.5)
    red, _, blue = cells.nth(stress.arg_min()).evaluate(
        "cell => getComputedStyle(cell).backgroundColor.match(/\\d+/g)"
    )[:3]
    assert int(red) > int(blue)
    assert page.locator("#distribution svg .loss").count() > 5
    assert page.locator("#distribution svg .mark").count() == 2
    largest = results["contributions"].filter(confidence=0.99)["id"][0]
    assert page.locator("#contributors td").first.inner_text() == largest
    assert page.locator("#failed").count() == 0
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_names_stay_text_and_failed_rows_are_shown(show, write):
    rows = [f"{SCRIPT}1,{SCRIPT},A,stock,1", f"{SCRIPT}2,{SCRIPT},{SCRIPT},stock,1"]
    held = write("held.csv", "id,book,underlying,instrument,quantity", *rows)
    market = write("market.csv", "underlying,spot", "A,5")
    _, page = show({"kind": "risk", "as_of": "2024-03-15", "positions": held, "market": market})
    assert page.locator("script, img").count() == 0
    assert f"{SCRIPT}2\tthere is no spot for {SCRIPT}" in page.inner_text("#failed")
    assert "lacks 1 of the positions" in page.inner_text("#headline")


def test_the_report_of_a_large_job_stays_small(show, tmp_path):
    book = make_book(5000, 120, 20)
    _, page = show(book._replace(market=book.market[:60]).write(tmp_path, var={"window": 20}))
    assert "The first 100 of" in page.inner_text("#failed")
    assert len(page.content()) < 100_000


@pytest.mark.parametrize(("example", "shape", "count"), [("smile", ".line", 22), ("american", ".dots", 4)])
def test_a_scan_is_plotted(show, example, shape, count):
    _, page = show(EXAMPLES / "scan" / f"{example}.toml")
    shapes = page.locator(f"#plots svg {shape}").all()
    assert len(shapes) == count
    assert all(shape.bounding_box()["width"] > 200 for shape in shapes)


def test_listed_points_get_a_line_each_along_a_grid(show, write):
    fixed, grid = {key: FIXED[key] for key in FIXED if key != "strike"} | {"t": 1}, {"strike": [0.8, 1, 1.2]}
    _, page = show({"kind": "scan", "points": write("cases.csv", "sigma", "0.1", "0.3"), "fixed": fixed, "grid": grid})
    assert page.locator("#plots h2").all_inner_texts() == ["price against strike"]
    assert page.locator("figcaption span").all_inner_texts() == ["case 1", "case 2"]
    assert [line.get_attribute("d").count("L") for line in page.locator("#plots .line").all()] == [2, 2]


@pytest.mark.parametrize(
    ("grid", "plots"),
    [
        ({"t": [1], "sigma": [0.2]}, 1),
        ({"t": [1, 2], "sigma": [0]}, 1),
        ({"t": [-1, -2], "sigma": [0.2]}, 0),
        ({"t": [-1, 1, 2], "sigma": [0.013, 0.0131, -1]}, 2),
    ],
    ids=["one point", "all zero", "all failed", "tiny, with gaps"],
)
def test_awkward_scans_are_drawn_too(show, grid, plots):
    _, page = show({"kind": "scan", "fixed": FIXED, "grid": grid})
    assert page.locator("svg").count() == plots
    assert "nan" not in page.inner_html("main").lower()


def test_the_estimate_report_plots_the_states_and_stays_small(show, tmp_path):
    job = {"kind": "estimate", "model": "heston", "params": TRUE["heston"], "particles": 500, "smooth": True}
    results, page = show(job | {"history": {SCRIPT: str(SP500)}})
    text = page.inner_text("body")
    assert f"{results.summary['loglik']:,.2f}" in text and f"{SCRIPT}, 1999-01-04 to 2018-12-31" in text
    assert page.locator("script, img").count() == 0
    assert page.locator("h3").all_inner_texts()[1:] == [
        "Observations",
        "Filtered volatility",
        "Effective sample size",
        "Residuals",
    ]
    assert page.locator("svg .band").count() >= 1
    assert (tmp_path / "out" / "report.html").stat().st_size < 200_000
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize(
    ("keys", "section", "plots"),
    [
        ({"fit": "pmcmc", "pmcmc": {"warmup": 10, "draws": 30}}, ".chains", 8),
        ({"rolling": {"window": 100, "step": 50}}, ".windows", 4),
        ({"fit": "mle", "grid": {"phi": [0.5, 0.9]}}, ".profiles", 1),
    ],
)
def test_chains_windows_and_grids_are_plotted(show, tmp_path, keys, section, plots):
    history = write_closes(tmp_path / "closes.csv", simulate("linear", 200))
    _, page = show({"kind": "estimate", "model": "linear", "history": history} | keys)
    assert page.locator(f"{section} svg").count() == plots
    assert "nan" not in page.content().lower().replace("financ", "")


@pytest.mark.parametrize("by_expiry", [False, True])
def test_a_calibration_ranks_its_models_and_plots_their_smiles(show, tmp_path, by_expiry):
    quotes = pl.read_csv(EXAMPLES / "calibrate" / "prices.csv").with_columns(underlying=pl.lit(SCRIPT))
    quotes.write_csv(tmp_path / "prices.csv")
    job = {"kind": "calibrate", "models": ["black_scholes", "vg"], "quotes": tmp_path / "prices.csv", "starts": 1}
    results, page = show(job | {"by_expiry": by_expiry})
    best = page.locator("#ranking tr").nth(1).inner_text()
    assert SCRIPT in best and "\tvg\t" in best and f"{results.summary['fits'][0]['rmse']:.4g}" in best
    assert [page.locator(f".smiles {shape}").count() for shape in ("svg", ".dots", ".line")] == [8, 8, 16]
    assert page.locator("script, img").count() == 0 and "2 butterfly" in page.inner_text("#quotes")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_desks_report_has_its_breaches_first_and_then_all_else(show, tmp_path):
    results, page = show(desk_day(tmp_path, SCRIPT))
    assert page.locator("main > *").first.get_attribute("id") == "breaches" and SCRIPT in page.inner_text("#breaches")
    assert f"{results.summary['explain']['total']:,.0f}" in page.inner_text("#explain")
    assert SCRIPT in page.inner_text("#stress-tests") and page.locator("script, img").count() == 0
    assert results.summary["backtest"][-1]["zone"] in page.inner_text("#backtest")
    assert page.locator("#backtest svg .line").count() == page.locator(".by-time").count() == 2
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.slow
@pytest.mark.parametrize("span", [0, 1, 8, 45, 100, 250, 1200, 9000])
def test_the_dates_on_a_narrow_axis_do_not_run_together(span):
    places, labels = zip(
        *charts.DateAxis(np.array([19_000, 19_000 + span]), charts.LEFT, charts.RIGHT).ticks, strict=True
    )
    assert len(places) > 1 and np.diff(places).min() > 8.5 * len(labels[0])


def test_compiled_templates_are_kept_and_replaced_if_damaged(tmp_path, monkeypatch):
    def compiles():
        environment = report.templates.__wrapped__()
        with mock.patch.object(environment, "compile", wraps=environment.compile) as spy:
            environment.get_template("page.html")
        return spy.called

    monkeypatch.setattr(report, "cache_folder", lambda: tmp_path)
    assert [compiles(), compiles()] == [True, False]
    (file,) = tmp_path.glob("template-*")
    file.write_bytes(file.read_bytes()[:-1])
    assert [compiles(), compiles()] == [True, False]
    monkeypatch.setattr(report, "cache_folder", lambda: tmp_path / "gone")
    assert compiles()
