import contextlib
import json
import os
from pathlib import Path

import pytest
import sqlalchemy as sa

import closebell
from deploy.local.cluster import Cluster
from storage.database import Database

DEMO = Path(__file__).parents[2] / "examples" / "demo" / "demo.toml"
HESTON = {"model": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}
CALL = {"instrument": "european", "right": "call", "spot": 100, "t": 1, "r": 0.03, "q": 0}


def scan(seed=0, points=2):
    """Some 600 points make a task."""
    dear = {"accuracy": "high", "greeks": True, "implied_vol": True}
    return {
        "kind": "scan",
        "seed": seed,
        "fixed": HESTON | CALL,
        "sample": {"count": points, "strike": [80, 120]},
        **dear,
    }


def files(results, folder):
    results.write(folder)
    return {file.name: file.read_bytes() for file in folder.glob("*.csv")}


def events(part):
    return [json.loads(line) for line in part.log.read_text().splitlines() if line.startswith("{")]


class TestCluster(Cluster):
    """With the faults installed, a client, and a way into the ledger."""

    __test__ = False

    def __init__(self, backend, database_url, folder, workers=2, **settings):
        self.cues = folder / "cues"
        self.cues.mkdir()
        paths = os.pathsep.join(map(str, (Path(__file__).with_name("faults"), Path(__file__).parents[2])))
        faults = {"PYTHONPATH": paths, "FAULT_CUES": str(self.cues)}
        super().__init__(backend, database_url, folder, workers, **faults, **settings)

    def __enter__(self):
        self.client = closebell.Client(super().__enter__().url, self.token)
        return self

    def __exit__(self, *error):
        super().__exit__(*error)
        if hasattr(self, "client"):
            self.client.close()

    def query(self, sql, **values):
        database = Database(self.environment["CLOSEBELL_DATABASE_URL"])
        with contextlib.closing(database), database.reading() as connection:
            return [tuple(row) for row in connection.execute(sa.text(sql), values)]


@pytest.fixture(scope="session")
def local_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with closebell.Client(database_url=f"sqlite:///{folder}/ledger.db") as client:
        return client.run(DEMO)
