"""How soon Chromium has loaded the pages of a large risk job, on the embedded default.

Run it from the project's folder: python -m benchmarks.dashboard
"""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import closebell
from benchmarks.job import STRESS
from deploy.local.cluster import Cluster
from tests.books import make_book

POSITIONS = 100_000
PAGES = {
    "report": "",
    "positions": "/tables/positions",
    "sorted, last page": "/tables/positions?sort=vega&page=1000",
    "search for a word": "/tables/positions?search=hedges",
    "search for a number": "/tables/positions?search=123",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder, url = Path(scratch), f"sqlite:///{scratch}/ledger.db"
        keys = make_book(POSITIONS, 200, 750).write(folder, accuracy="fast", stress=STRESS, var={"backtest": 250})
        with closebell.Client(database_url=url) as client:
            job_id = client.run(keys).job.id
        with Cluster("local", url, folder) as service:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(service.url)
            page.fill("[name=token]", service.token)
            with page.expect_navigation():
                page.click("main button")
            for name, path in PAGES.items():
                seconds = []
                for _ in range(4):
                    start = time.perf_counter()
                    answer = page.goto(f"{service.url}/dashboard/jobs/{job_id}{path}")
                    seconds.append(time.perf_counter() - start)
                assert answer and answer.ok
                print(f"{name}: {seconds[0]:.2f} s, then {min(seconds):.2f} s; {len(answer.body()) / 1000:.0f} kB")


if __name__ == "__main__":
    main()
