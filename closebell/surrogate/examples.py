"""The PDE's prices from a scan's results, and a surrogate's errors on them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from closebell.errors import InputError
from pricing.batch import Batch
from pricing.implied import european_volatility
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Vector
from pricing.methods.sabr import HAGAN, LE_FLOCH_KENNEDY, domain
from pricing.methods.sabr.expansions import scaled
from pricing.methods.sabr.smile import Smile
from pricing.methods.sabr.surrogate import Surrogate
from pricing.models.sabr import SABR
from riskengine.batches import SIGN, checked_batch
from riskengine.rows import Failures, floats

LEAST_TIME_VALUE = 1e-5  # of the larger of forward and strike; with less, the PDE's own error decides the volatility

_WORDS = ("model", "instrument", "right", "method", "status")
_NUMBERS = ("spot", "strike", "t", "r", *SABR.names, "price")


class Examples(NamedTuple):
    batch: Batch  # with the PDE's `price`, `vol` and `time_value`
    left_out: dict[str, int]  # rows, by reason

    def take(self, rows: NDArray[Any]) -> "Examples":
        return self._replace(batch=self.batch.take(rows))

    def held_out(self, share: float, seed: int) -> NDArray[np.bool_]:
        """Whole parameter sets, since a strike beside one that was learnt is no test."""
        sets, firsts = group_rows(*(np.array(column) for column in scaled(self.batch)[1:]))
        if not 0 < (count := max(round(share * len(firsts)), 1)) < len(firsts):
            raise InputError(f"{len(firsts)} parameter sets are too few to hold some out and train on the rest")
        return np.asarray(np.random.default_rng(seed).permutation(len(firsts))[sets] < count)


def _table(path: Path) -> pl.DataFrame:
    try:
        table = pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, infer_schema=False)
        if missing := [name for name in (*_WORDS, *_NUMBERS) if name not in table.columns]:
            raise InputError(f"these are not the results of a scan under sabr: they lack {', '.join(missing)}", path)
        q = table.get_column("q", default=pl.Series("q", [0] * table.height))
        return table.select(*_WORDS, SIGN, pl.col(_NUMBERS).cast(pl.Float64), q=q.cast(pl.Float64).fill_null(0))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"the results cannot be read: {str(error).splitlines()[0]}", path) from None


def read_examples(results: Path) -> Examples:
    """From a scan's points.csv or points.parquet, or their folder."""
    inside = (results / name for name in ("points.parquet", "points.csv"))
    table = _table(path := next(filter(Path.is_file, inside), results / "points.csv" if results.is_dir() else results))
    solved = pl.col("method").is_in(["forward", "pde"]) & (pl.col("status") == "ok") & pl.col("sign").is_not_null()
    own = table.filter(solved, model="sabr", instrument="european")
    rows, batch = checked_batch(own, np.arange(own.height), SABR, "european", Failures(own.height))
    return examples_of(batch, floats(own, "price")[rows], table.height - len(rows), path)


def examples_of(batch: Batch, prices: Vector, unpriced: int = 0, path: Path | None = None) -> Examples:
    batch = batch.replace(price=prices, vol=european_volatility(batch, np.nan_to_num(prices)).sigma)
    inside = batch.take(np.delete(np.arange(len(batch)), list(domain.outside(scaled(batch)))))
    asset, cash = (
        inside[size] * np.exp(-inside[rate] * inside["t"]) for size, rate in (("spot", "q"), ("strike", "r"))
    )
    time_value = (inside["price"] - np.maximum(inside["sign"] * (asset - cash), 0)) / np.maximum(asset, cash)
    kept = inside.replace(time_value=time_value).take((time_value >= LEAST_TIME_VALUE) & np.isfinite(inside["vol"]))
    if not len(kept):
        raise InputError("no row is a European under sabr, priced by pde or forward, in the surrogate's domain", path)
    left_out = {"not priced by the PDE": unpriced, "outside the domain": len(batch) - len(inside)}
    left_out["with too little time value to give a volatility"] = len(inside) - len(kept)
    return Examples(kept, {reason: count for reason, count in left_out.items() if count})


def errors(surrogate: Surrogate, examples: Examples) -> pl.DataFrame:
    """Absolute, in volatility, beside those of the expansions. Rows that a method would refuse count too."""
    batch, rows = examples.batch, []
    for smile in (Smile("surrogate", surrogate.deviation), LE_FLOCH_KENNEDY, HAGAN):
        misses = np.abs(smile.volatility(batch) - batch["vol"])
        rows.append((smile.name, misses.mean(), *np.quantile(misses, (0.5, 0.99, 1))))
    return pl.DataFrame(rows, ["method", "mean", "median", "q99", "worst"], orient="row")
