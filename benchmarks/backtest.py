"""Plain and filtered VaR of the S&P 500 through two crises: python -m benchmarks.backtest CLOSES.csv"""

import sys
import tempfile
from pathlib import Path

import closebell

with (
    tempfile.TemporaryDirectory() as scratch,
    closebell.Client(database_url=f"sqlite:///{scratch}/ledger.db") as client,
):
    Path(scratch, "held.csv").write_text("underlying,instrument,quantity\nSPX,stock,1\n")
    Path(scratch, "spot.csv").write_text("underlying,spot\nSPX,100\n")
    job = {
        "kind": "risk",
        "positions": f"{scratch}/held.csv",
        "market": f"{scratch}/spot.csv",
        "history": {"SPX": sys.argv[1]},
    }
    for year in (2008, 2020):
        # The filter's parameters come from the ten years before, so that it knows nothing of the crisis.
        earlier = {
            "kind": "estimate",
            "model": "log_variance",
            "history": job["history"],
            "start": f"{year - 10}-01-01",
        }
        fitted = client.run(earlier | {"end": f"{year - 1}-12-31"})
        estimate = client.run(earlier | {"end": f"{year}-12-31", "resume": fitted.job.id})
        methods = {"plain": {}, "filtered in the job": {"method": "filtered"}}
        methods["filtered, fitted before"] = {"method": "filtered", "estimate": estimate.job.id}
        for name, keys in methods.items():
            var = {"confidence": 0.99, "window": 500, "backtest": 250} | keys
            (tests,) = client.run(job | {"as_of": f"{year}-12-31", "var": var}).summary["backtest"]
            print(year, name, *(tests[key] for key in ("exceptions", "kupiec_p", "independence_p", "zone")))
