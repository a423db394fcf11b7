import numpy as np
import polars as pl

from riskengine.split import stable_chunks

BITS = {"underlying": 24, "id": 24}


def table(count=5000):
    rng = np.random.default_rng(0)
    names = np.where(rng.random(count) < 0.5, "SPX", [f"S{number}" for number in rng.integers(60, size=count)])
    return pl.DataFrame({"id": [f"p{number}" for number in range(count)], "underlying": names})


def chunks(rows, budget=400):
    return [tuple(chunk["id"]) for chunk in stable_chunks(rows, BITS, np.ones(rows.height), budget)]


def test_every_row_is_in_one_chunk_within_the_budget():
    found = chunks(table())
    assert sorted(name for chunk in found for name in chunk) == sorted(table()["id"])
    assert max(map(len, found)) <= 400
    assert len(found) <= 2 * 5000 / 400


def test_only_an_underlying_over_the_budget_is_parted():
    rows = table()
    parts = pl.concat(chunk.select("underlying").unique() for chunk in stable_chunks(rows, BITS, np.ones(5000), 400))
    assert set(parts.filter(parts.is_duplicated())["underlying"]) == {"SPX"}


def test_the_order_of_the_rows_does_not_matter():
    assert chunks(table()) == chunks(table().reverse())


def test_removing_a_row_changes_its_own_chunk_only():
    assert len(set(chunks(table()[1:])) - set(chunks(table()))) == 1


def test_a_row_dearer_than_the_budget_is_a_chunk():
    assert [len(chunk) for chunk in chunks(table(3), budget=0.5)] == [1, 1, 1]
