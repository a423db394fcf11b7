"""A risk job that uses every part of one."""

import tomllib
from pathlib import Path

import polars as pl

from tests.books import as_toml

DEMO = Path(__file__).parents[1] / "examples" / "demo"


def desk_day(folder, label="desk"):
    keys = tomllib.loads((DEMO / "demo.toml").read_text())
    keys |= {name: str(DEMO / f"{name}.csv") for name in ("positions", "market", "quotes", "curve", "history")}
    keys |= {"currency": "USD", "currencies": {"BIRCH": "EUR"}, "fx_history": {"EURUSD": str(folder / "euro.csv")}}
    (folder / "before.toml").write_text(as_toml(keys | {"as_of": "2012-03-26"}).replace("curve =", "# curve ="))
    closes = pl.read_csv(DEMO / "history.csv")
    closes.select("date", close=2e4 / pl.col("SPX")).write_csv(folder / "vols.csv")
    closes.select("date", close=pl.col("SPX") / 1000).tail(300).write_csv(folder / "euro.csv")
    return keys | {
        "previous": str(folder / "before.toml"),
        "vol_history": {"*": str(folder / "vols.csv")},
        "var": {
            "window": 60,
            "backtest": 5,
            "method": "filtered",
            "stressed": {"from": "2010-05-01", "to": "2010-06-30"},
        },
        "stress_tests": {label: {"spot": -0.2, "rate": 0.01}, "August": {"from": "2011-07-29", "to": "2011-08-08"}},
        "limits": [{"name": label, "measure": "var", "max": 1}, {"measure": "vega", "book": "*", "size": 1e9}],
        "accuracy": "fast",
    }
