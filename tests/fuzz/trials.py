"""What is fuzzed, and what must hold. A trial is a function of its seed, and says whether its input was accepted."""

import json
import os
import random
import shutil
import tomllib
from pathlib import Path

import polars as pl

from closebell import readers
from closebell.clients.remote import _by_column
from closebell.errors import InputError
from closebell.jobs import prepare
from closebell.starters import write_starter
from pricing.catalogue import PARAMETERS
from tests.fuzz.mutations import as_toml, damaged_bytes, damaged_table, damaged_tree
from workers.scan.points import NUMERIC_INPUTS

SCALE = int(os.environ.get("FUZZ_SCALE", "1"))  # times as many trials
READERS = {
    "positions": (readers.read_positions, "seeds/exotics.csv", "seeds/broker.csv", "rates/positions.csv"),
    "quotes": (readers.read_quotes, "starters/calibrate-quotes.csv", "calibrate/prices.csv"),
    "history": (readers.read_history, "seeds/closes.csv", "seeds/vix.csv"),
    "curve": (readers.read_curve, "seeds/treasury.csv", "demo/curve.csv", "rates/book_curve.csv"),
    "rate_options": (readers.read_rate_options, "rates/book_swaptions.csv"),
    "dividends": (readers.read_dividends, "seeds/dividends.csv"),
    "market": (lambda file: readers.read_market(file, PARAMETERS), "seeds/market.csv", "seeds/models.csv"),
    "points": (lambda file: readers.read_points(file, NUMERIC_INPUTS), "seeds/points.csv"),
}


def gather_seeds(folder):
    """The examples, the starters, and small jobs with the keys that those lack."""
    shutil.copytree(Path(__file__).parents[2] / "examples", folder, dirs_exist_ok=True)
    shutil.copytree(Path(__file__).with_name("seeds"), folder / "seeds")
    for kind in ("risk", "scan", "calibrate", "estimate"):
        write_starter(kind, folder / "starters")
    return folder


def assert_finite(tables):
    for name, table in tables.items():
        for column in table.select(pl.col(pl.Float64)):
            assert column.is_finite().all(), f"{name}.{column.name} is not finite"


def read_damaged(reader, text, file, seed):
    file.write_bytes(damaged_table(text, random.Random(seed)))
    try:
        table = reader(file)
    except InputError as refusal:
        assert file.name in str(refusal)
        return False
    assert_finite({"read": table.frame})
    return True


def damaged_job(job, seed):
    """Prepared with damage to its keys, its bytes or one of its tables; None if it is refused."""
    rng, keys = random.Random(seed), tomllib.loads(job.read_text())
    text, table = as_toml(keys), job.with_name("damaged.csv")
    names = [name for name in text.split('"') if name.endswith(".csv")]
    if names and rng.random() < 0.45:
        name = rng.choice(names)
        table.write_bytes(damaged_table((job.parent / name).read_text(), rng))
        data = text.replace(f'"{name}"', f'"{table.name}"').encode()
    elif rng.random() < 0.05:
        data = damaged_bytes(job.read_bytes(), rng)
    else:
        others = (tomllib.loads(other.read_text()) for other in sorted(job.parent.glob("*.toml")))
        donor = rng.choice([other for other in others if other["kind"] == keys["kind"]])
        data = as_toml(damaged_tree(keys, rng, donor)).encode()
    (file := job.with_name("damaged.job")).write_bytes(data)
    try:
        return prepare(file)
    except InputError:
        return None


def upload(job):
    tables = {name: _by_column(table) for name, table in job.tables.items()}
    return {"request": job.request.model_dump(mode="json", exclude_unset=True), "tables": tables}


def damaged_upload(body, seed):
    rng = random.Random(seed)
    if rng.random() < 0.05:
        return damaged_bytes(json.dumps(body).encode(), rng)
    return json.dumps(damaged_tree(body, rng, body | {"name": "a", "priority": 1, "warnings": ["a"]}), default=str)


def assert_sound(results, folder):
    """Each row has its number or says why not, and the report can be written."""
    assert_finite(results.tables)
    rows = results.rows
    for name in {"price", "value", "rmse", "loglik"}.intersection(rows.columns):
        assert not rows.filter(status="ok")[name].has_nulls(), f"a good row has no {name}"
    assert rows.filter(status="failed")["error"].fill_null("").ne("").all(), "a failed row has no cause"
    assert results.write(folder).exists()
