"""Start Postgres, a broker or Dask scheduler, the service and two workers on loopback, and run the demo on them."""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

from deploy.local.cluster import Cluster
from deploy.local.servers import Postgres, command

DEMO = Path(__file__).parents[2] / "examples" / "demo" / "demo.toml"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m deploy.local", description=__doc__)
    parser.add_argument("--backend", choices=["celery", "dask"], default="celery")
    parser.add_argument("--out", type=Path, default=Path("results", "cluster"), help="for the results and the logs")
    parser.add_argument("--stay", action="store_true", help="keep running until Ctrl-C; the ledger is then removed")
    options = parser.parse_args()
    (logs := options.out.resolve() / "logs").mkdir(parents=True, exist_ok=True)
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    print(f"Starting the cluster on {options.backend}; its logs are in {logs}", flush=True)
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(Postgres()) as postgres:
        postgres.start()
        with Cluster(options.backend, postgres.url(), logs) as cluster:
            demo = [command("closebell"), "run", str(DEMO), "--out", str(options.out)]
            status = subprocess.run(demo, env=os.environ | cluster.client_settings).returncode
            if options.stay:
                exports = " ".join(f"{name}={value}" for name, value in cluster.client_settings.items())
                print(f"\nTo use it from another shell, until Ctrl-C here:\n  export {exports}", flush=True)
                signal.pause()
            return status
    return 0 if options.stay else 130


sys.exit(main())
