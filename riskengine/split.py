"""Rows in chunks of bounded cost, such that a change to one row changes no other chunk."""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from riskengine.rows import Floats


def stable_chunks(table: pl.DataFrame, bits: Mapping[str, int], costs: Floats, budget: float) -> list[pl.DataFrame]:
    """Rows are keyed by so many bits of a hash of each named column, and a chunk over budget is halved by the next bit.

    So rows that agree in the first columns stay together for as long as they fit.
    """
    keys = np.zeros(table.height, dtype=np.int64)
    for name, count in bits.items():
        keys = keys << count | _hashes(table[name]) >> (32 - count)
    order = table.select(pl.arg_sort_by(pl.Series(keys), *bits)).to_series().to_numpy()
    keys, spent = keys[order], np.append(0, np.cumsum(costs[order]))

    def halve(start: int, stop: int) -> Iterator[slice]:
        differing = int(keys[start] ^ keys[stop - 1]).bit_length()
        if spent[stop] - spent[start] <= budget or not differing:
            yield slice(start, stop)
            return
        middle = int(np.searchsorted(keys, keys[stop - 1] >> (differing - 1) << (differing - 1)))
        yield from halve(start, middle)
        yield from halve(middle, stop)

    return [table[order[rows]] for rows in halve(0, table.height)]


def _hashes(column: pl.Series) -> NDArray[np.int64]:
    """CRC-32, since polars's own hash differs between its versions; then mixed, since like names have like CRCs."""
    firsts = column.is_first_distinct()
    distinct = column if firsts.all() else column.filter(firsts)
    texts = distinct.cast(pl.String).fill_null("").cast(pl.Binary).to_list()
    checksums = np.fromiter(map(zlib.crc32, texts), np.uint32, len(texts))
    if len(distinct) < len(column):
        checksums = column.replace_strict(distinct, pl.Series(checksums)).to_numpy()
    return (checksums * np.uint32(0x9E3779B1)).astype(np.int64)
