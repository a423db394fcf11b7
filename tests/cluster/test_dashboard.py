"""The dashboard of a real service, in a real browser."""

import datetime as dt
import io
import re
import zipfile

import httpx
import openpyxl
import polars as pl
import pytest

import closebell
from closebell.dashboard import create_dashboard
from closebell.dashboard.jobs import JOBS_A_PAGE
from deploy.local.servers import wait_for
from storage.ledger import Ledger
from tests.books import as_toml
from tests.cluster.conftest import DEMO, TestCluster, events, files, scan
from tests.cluster.faults.sitecustomize import RAISE, SLOW
from tests.desk import desk_day
from tests.test_report import EXAMPLES, SCRIPT

pytestmark = pytest.mark.slow

LIMITS = {"CLOSEBELL_MAX_UPLOAD_MB": "1", "CLOSEBELL_MAX_ROWS": "1000"}
DEMO_FILES = sorted(DEMO.parent.glob("*.csv"))
SHARES = "id,book,underlying,instrument,quantity"
STOCKS = 'kind = "risk"\nas_of = 2024-03-15\npositions = "held.csv"\nmarket = "market.csv"'


def serving(database_url, folder):
    with TestCluster("local", database_url, folder, **LIMITS) as cluster:
        cluster.ledger, cluster.pages = Ledger(database_url), f"{cluster.url}/dashboard"
        roles = {"reader": "reader", "desk": "submitter", "other": "submitter"}
        cluster.tokens = {name: cluster.ledger.tokens.create(name, role) for name, role in roles.items()}
        yield cluster
        cluster.ledger.close()
    assert [event for event in events(cluster.scheduler) if event["level"] == "error" and "job" not in event] == []


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    yield from serving(f"sqlite:///{folder}/ledger.db", folder)


@pytest.fixture(scope="module")
def on_postgres(postgres, tmp_path_factory):
    yield from serving(postgres.new_database(), tmp_path_factory.mktemp("postgres"))


@pytest.fixture(params=["service", "on_postgres"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def visit(browser):
    """Signs in. No page may fetch anything from elsewhere, break its own policy, or run a user's script."""
    contexts, complaints = [], []

    def signed_in(service, who="desk", path="", **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("request", lambda sent: sent.url.startswith(service.url) or complaints.append(sent.url))
        page.on("console", lambda said: "status of 4" in said.text or complaints.append(said.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.goto(f"{service.pages}/{path}" if path else service.url)
        page.fill("[name=token]", service.tokens.get(who, who))
        press(page, "main button")
        return page

    yield signed_in
    for context in contexts:
        context.close()
    assert complaints == []


def press(page, selector):
    with page.expect_navigation():
        page.click(selector)


def upload(page, service, job, *others, **options):
    page.goto(f"{service.pages}/submit")
    page.set_input_files("[name=job]", job)
    page.set_input_files("[name=files]", others)
    for name, value in options.items():
        page.fill(f"[name={name}]", value)
    press(page, "main button")
    return page.url.rpartition("/")[2]


def column(page, name):
    at = page.locator("#rows th").all_inner_texts().index(name)
    return page.locator(f"#rows td:nth-child({at + 1})").all_inner_texts()


def as_in(page, method, path, **options):
    """With the page's cookies, but without its forms."""
    cookies = {cookie["name"]: cookie["value"] for cookie in page.context.cookies()}
    with httpx.Client(cookies=cookies, trust_env=False) as http:
        return http.request(method, httpx.URL(page.url).join(path), **options)


def key_on(page):
    return {"form_key": page.locator("[name=form_key]").first.get_attribute("value")}


def test_signing_in_and_out(service, visit):
    page = visit(service, "closebell_wrong", "workers?page=1")
    assert "unknown or revoked" in page.inner_text(".alert")
    assert "closebell token create NAME" in page.inner_text("main")
    page.fill("[name=token]", service.tokens["desk"])
    press(page, "main button")
    assert page.url == f"{service.pages}/workers?page=1"
    assert {(cookie["httpOnly"], cookie["sameSite"]) for cookie in page.context.cookies()} == {(True, "Lax")}
    assert service.tokens["desk"] not in page.content()
    assert "unsafe" not in as_in(page, "GET", "workers").headers["content-security-policy"]
    assert as_in(page, "GET", "/api/jobs").status_code == 401
    press(page, "text=Sign out")
    page.goto(f"{service.pages}/")
    assert page.inner_text("h1") == "Sign in"


def test_a_revoked_token_is_locked_out_of_an_open_page(service, visit):
    page = visit(service, service.ledger.tokens.create("brief", "admin"))
    assert page.inner_text("h1") == "Jobs"
    service.ledger.tokens.revoke("brief")
    page.wait_for_selector("h1:text('Sign in')")


def test_nothing_but_the_door_and_the_assets_is_open(service):
    routes = create_dashboard(service.ledger).openapi()["paths"]
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        answers = {
            path: http.request(method, re.sub(r"\{\w+\}", "csv", path)).headers.get("location", "")
            for path, methods in routes.items()
            for method in methods
        }
    assert len(answers) > 14
    opened = {path for path, location in answers.items() if not location.startswith("/dashboard/sign-in")}
    assert opened == {"/dashboard/sign-in", "/dashboard/sign-out", "/dashboard/static/{name}"}


def test_the_demo_from_upload_to_report_and_downloads(service, visit, local_demo, tmp_path):
    page = visit(service)
    job_id = upload(page, service, DEMO, *DEMO_FILES, DEMO)
    page.wait_for_selector("#headline", timeout=120_000)
    assert f"{local_demo.summary['var'][1]['var']:,.0f}" in page.inner_text("#headline")
    assert page.locator("#distribution svg .mark").count() == 2
    assert page.locator("#stress td").first.evaluate("cell => getComputedStyle(cell).getPropertyValue('--share')")

    def downloaded(selector):
        with page.expect_download() as download:
            page.click(selector)
        return io.BytesIO(download.value.path().read_bytes())

    archive, written = zipfile.ZipFile(downloaded("#downloads >> text=CSV")), files(local_demo, tmp_path / "local")
    assert {name: archive.read(name) for name in written} == written
    assert "var.parquet" in zipfile.ZipFile(downloaded("#downloads >> text=Parquet")).namelist()
    assert openpyxl.load_workbook(downloaded("#downloads >> text=Workbook")).sheetnames == list(local_demo.tables)
    assert downloaded("#downloads >> text=Report").read(15) == b"<!doctype html>"
    assert "explain" not in page.inner_text(".tabs")
    press(page, ".tabs >> text=var")
    assert pl.read_parquet(downloaded("#table-downloads >> text=Parquet")).equals(local_demo["var"])

    page.set_viewport_size({"width": 375, "height": 700})
    tables = [f"jobs/{job_id}/tables/{name}" for name in page.locator(".tabs a").all_inner_texts()[1:]]
    for path in ("", "submit", "workers", "failures", "var", "parameters", f"jobs/{job_id}", *tables):
        assert page.goto(f"{service.pages}/{path}").ok
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path


def test_a_desks_day_is_read_among_its_uploads_alone(service, visit, tmp_path):
    """Every name in both job files is the full path of a file that the server could open."""
    keys, commas = desk_day(tmp_path, SCRIPT), tmp_path / "commas.csv"
    pl.read_csv(keys["market"]).write_csv(commas, separator=";", decimal_comma=True)
    keys |= {"market": {"file": str(commas), "decimal": ","}, "var": keys["var"] | {"method": "plain"}}
    job, page = tmp_path / "today.toml", visit(service)
    job.write_text(as_toml(keys))
    named = [*DEMO_FILES, commas, *(tmp_path / name for name in ("before.toml", "vols.csv", "euro.csv"))]
    for lacking in (commas, tmp_path / "before.toml", DEMO.with_name("market.csv"), tmp_path / "euro.csv"):
        upload(page, service, job, *(file for file in named if file != lacking))
        assert page.inner_text(".alert").startswith(f"{lacking.name}: the job names this file, but it is not among")

    results, local = service.client.wait(upload(page, service, job, *named)), closebell.run(job)
    assert [name for name, table in local.tables.items() if not table.equals(results[name])] == []
    page.wait_for_selector("#breaches")
    assert "1 EUR = 1.41252 USD" in page.inner_text("#fx")
    tabs = page.locator(".tabs a").all_inner_texts()[1:]
    empty = ("dv01", "fits", "parameters", "model_risk", "model_values")
    assert tabs == [name for name in local.tables if name not in empty]
    for path in ("", "/tables/limits", "/tables/stress_tests"):
        page.goto(f"{service.pages}/jobs/{results.job.id}{path}")
        assert (SCRIPT in page.inner_text("main"), page.locator("main script, main img").count()) == (True, 0)
    page.goto(f"{service.pages}/?search=today")
    assert page.inner_text("#jobs .breach") == "1 breach"


def test_tables_are_sorted_searched_and_paged_without_scripts(service, visit):
    results = service.client.run(DEMO)
    days = results["scenarios"]
    page = visit(service, "reader", f"jobs/{results.job.id}/tables/scenarios", java_script_enabled=False)
    for descending in (False, True):
        press(page, "th >> text=pnl")
        assert column(page, "date") == list(days.sort("pnl", descending=descending)["date"].cast(str)[:100])
    page.fill("[name=search]", "INDEX 2011-")
    press(page, "text=Search")
    press(page, "text=Next")
    found = days.filter(pl.col("date").dt.year() == 2011, book="index").sort("pnl", descending=True)
    assert column(page, "date") == list(found["date"].cast(str)[100:200])
    assert page.inner_text("#count").startswith(f"{found.height} of {days.height:,} rows")
    assert float(page.locator("#rows td[title]").first.get_attribute("title")) == found["pnl"][100]
    for search, count in (("(.*[", 0), (str(found["pnl"][0])[:10], 1)):
        page.fill("[name=search]", search)
        press(page, "text=Search")
        assert len(column(page, "pnl")) == count


def test_names_stay_text_and_failed_rows_have_their_reasons(service, visit, write):
    held = write("held.csv", SHARES, f"{SCRIPT}1,{SCRIPT},A,stock,1", f"{SCRIPT}2,{SCRIPT},{SCRIPT},stock,1")
    page = visit(service)
    job_id = upload(
        page, service, write("j.toml", STOCKS), held, write("market.csv", "underlying,spot", "A,5"), name=SCRIPT
    )
    service.client.wait(job_id)
    for path in ("?search=<SCRIPT>&kind=risk", f"jobs/{job_id}", f"jobs/{job_id}/tables/positions", "failures"):
        page.goto(f"{service.pages}/{path}")
        assert (SCRIPT in page.inner_text("main"), page.locator("main script, main img").count()) == (True, 0)
    assert f"there is no spot for {SCRIPT}" in page.inner_text("#rows")
    press(page, "#rows a[href$='failed=1']")
    assert column(page, "id") == [f"{SCRIPT}2"]


def test_bad_input_is_refused_with_its_place(service, visit, write):
    market, job = write("market.csv", "underlying,spot", "A,5"), write("j.toml", STOCKS)
    page, before = visit(service), service.query("SELECT count(*) FROM jobs")

    def refusal(*uploads, **options):
        upload(page, service, *uploads, **options)
        return page.inner_text(".alert")

    held = write("held.csv", SHARES, "a,,A,stock,1", "b,,A,stock,many")
    assert refusal(job, held, market).startswith("held.csv, row 3, column 'quantity': ")
    assert refusal(write("typo.toml", STOCKS, "sede = 1")).startswith("typo.toml, row 5: ")
    write("held.csv", SHARES, "a,,A,stock,1")
    on_the_server = write("there.toml", STOCKS.replace("market.csv", market))
    assert refusal(on_the_server, held).startswith("market.csv: the job names this file, but it is not among those")
    twins = [{"name": "held.csv", "mimeType": "text/csv", "buffer": text} for text in (b"a", b"b")]
    assert "two different files" in refusal(job, *twins)
    write("held.csv", SHARES, *(f"{number},,A,stock,1" for number in range(1001)))
    assert "limit is 1,000" in refusal(job, held, market)
    assert "limit of 1 MB" in refusal(job, write("big.csv", "x" * 20_000_000))
    assert service.query("SELECT count(*) FROM jobs") == before


def test_live_progress_cancel_and_retry_as_the_roles_allow(on_postgres, visit, write):
    page = visit(on_postgres)
    job_id = upload(page, on_postgres, write("long.toml", as_toml(scan(SLOW, 40_000))))
    page.wait_for_selector("#done:text-matches('^[1-9]')", timeout=120_000)
    reader = visit(on_postgres, "reader", "workers")
    assert ("long" in reader.inner_text("#jobs"), reader.locator("#workers td").count()) == (True, 4)
    assert as_in(reader, "GET", "submit").status_code == as_in(reader, "POST", "submit").status_code == 403
    for other in (reader, visit(on_postgres, "other")):
        other.goto(page.url)
        assert other.locator("main button").count() == 0
        assert as_in(other, "POST", f"{job_id}/cancel", data=key_on(other)).status_code == 403
    for state in ("cancelled", "queued|running", "cancelled"):
        press(page, "main button")
        assert re.fullmatch(state, page.inner_text(".title .state"))


def test_every_form_needs_its_key(service, visit):
    page, job_id = visit(service, service.token), service.client.submit(scan(RAISE))
    strangers = key_on(visit(service, "other"))
    for path in (f"jobs/{job_id}/cancel", f"jobs/{job_id}/retry", "sign-out", "sign-in", "submit"):
        body = {"files": {"job": ("j.toml", as_toml(scan()))}} if path == "submit" else {}
        for fields, site in (({}, "same-origin"), (strangers, "same-origin"), (key_on(page), "same-site")):
            data = fields | {"token": service.token}
            assert as_in(page, "POST", path, data=data, headers={"Sec-Fetch-Site": site}, **body).status_code == 403


def test_a_failed_job_and_its_task_have_their_reasons(either, visit):
    job_id = either.client.submit(scan(RAISE))
    wait_for(lambda: either.client.status(job_id).state == "failed")
    page = visit(either, "reader", "failures")
    assert "failed 3 times: RuntimeError: <b>on cue</b>" in page.inner_text("#jobs")
    assert "1 of points\tfailed\t3\tRuntimeError: <b>on cue</b>" in page.inner_text("#tasks")
    press(page, f"#jobs a[href$='{job_id}']")
    assert "<b>on cue</b>" in page.inner_text(".alert")


def test_jobs_are_filtered_and_paged(service, visit):
    ids = [service.client.submit(scan(seed)) for seed in range(JOBS_A_PAGE + 1)]
    for job_id in ids:
        service.client.wait(job_id)
    page = visit(service, "reader", "?kind=scan")
    press(page, ".tabs a:has-text('done')")
    assert page.locator("#jobs .state").all_inner_texts() == ["done"] * JOBS_A_PAGE
    press(page, "text=Next")
    assert page.locator("#jobs a").first.get_attribute("href").endswith(ids[0])
    for search, count in ((ids[3], 1), ("%", 0)):
        page.fill("[name=search]", search)
        press(page, "button:text('Filter')")
        assert page.locator("#jobs a").count() == count


def test_var_across_days_has_each_days_newest_job(either, visit, write):
    days = [dt.date(2024, 3, day) for day in range(11, 16)]
    history = write("closes.csv", "date,A", *(f"{day},{100 - at * at}" for at, day in enumerate(days)))
    write("market.csv", "underlying,spot", "A,5")
    job, newest = (
        write("nightly.toml", STOCKS, f"history = '{history}'", "var = { window = 2, confidence = [0.5] }"),
        {},
    )
    for quantity, day in enumerate((days[4], days[2], days[3], days[2]), 1):
        write("held.csv", SHARES, f"a,{SCRIPT},A,stock,{quantity}", "b,rest,A,stock,9")
        newest[str(day)] = either.client.run(job, as_of=day)["var"].filter(book=SCRIPT)["var"].item()
    page = visit(either, "reader", "var?name=nightly")
    page.select_option("[name=book]", SCRIPT)
    press(page, "text=Show")
    assert dict(zip(column(page, "date"), map(float, column(page, "var")), strict=True)) == pytest.approx(newest, 1e-5)
    assert [line.get_attribute("d").count("L") for line in page.locator("#plots .line").all()] == [2, 2]


def test_fitted_parameters_across_days(either, visit, write):
    page = visit(either)
    fit = either.client.wait(upload(page, either, EXAMPLES / "calibrate" / "chain.toml", *DEMO_FILES))["fits"]
    page.goto(f"{either.pages}/parameters?name=chain")
    assert (column(page, "date"), float(*column(page, "rho"))) == (["2012-03-27"], pytest.approx(fit["rho"][0], 1e-5))
    assert page.locator("#plots svg").count() == 6

    write("sp500.csv", *(EXAMPLES / "estimate" / "sp500.csv").read_text().splitlines()[:900])
    keys = {"kind": "estimate", "model": "heston", "history": "sp500.csv", "filter": "extended", "starts": 1}
    fits = either.client.run(write("rolling.toml", as_toml(keys | {"rolling": {"window": 500, "step": 150}})))["fits"]
    page.goto(f"{either.pages}/parameters?name=rolling&sort=date")
    assert column(page, "date") == list(fits["last_date"].cast(str))
    assert list(map(float, column(page, "kappa"))) == pytest.approx(list(fits["kappa"]), 1e-5)


def test_jobs_on_rates_from_upload_to_report_and_trends(service, visit):
    page, folder = visit(service), EXAMPLES / "rates"

    def shown(name, **options):
        job_id = upload(page, service, folder / f"{name}.toml", *folder.glob("*.csv"), name=f"rates {name}", **options)
        page.wait_for_selector("#downloads", timeout=120_000)
        page.wait_for_load_state()
        return service.client.results(job_id)

    shown("risk")
    assert "\t25,000,000\t" in page.inner_text("#contributors")
    assert page.locator(".by-time .scroll").last.evaluate("table => table.scrollWidth == table.clientWidth")
    press(page, ".tabs >> text=dv01")
    assert column(page, "tenor")[:3] == ["1M", "3M", "6M"]

    shown("curve")
    assert page.locator(".tabs a").all_inner_texts() == ["report", "curve_fit", "curve_points"]
    assert page.goto(f"{service.pages}/failures").ok

    models = shown("scan")["points"]["model"].unique(maintain_order=True)
    assert page.locator("#plots h2").first.inner_text() == "price against strike_offset"
    assert page.locator("figcaption").first.locator("span").all_inner_texts() == [f"model {name}" for name in models]

    fit = shown("short_rate", as_of="2011-02-14")["fits"].filter(model="vasicek")
    page.goto(f"{service.pages}/parameters?name=rates short_rate&fit=rates vasicek")
    assert column(page, "date") == ["2011-02-14"]
    assert float(*column(page, "r0")) == pytest.approx(fit["r0"].item(), 1e-5)
