"""Prometheus metrics. Gauges come from the ledger, and are the same on every replica; counters are its own."""

from collections.abc import Iterator, Mapping

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from storage.backlog import backlog
from storage.ledger import Ledger

_COUNTERS = {
    "tasks_sent": "Task ids handed to the backend",
    "leases_expired": "Tasks taken back from a worker that died or stopped answering",
    "dispatch_errors": "Times that the ledger or the backend could not be used",
}


class Metrics:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.requests = prometheus_client.Histogram(
            "closebell_request_seconds", "Time to answer a request", ("route", "status"), registry=None
        )

    def text(self, counts: Mapping[str, int]) -> bytes:
        families = [*self.requests.collect(), *self._gauges()]
        families += [CounterMetricFamily(f"closebell_{name}", text, counts[name]) for name, text in _COUNTERS.items()]
        return prometheus_client.generate_latest(_Collected(families))

    def _gauges(self) -> Iterator[Metric]:
        now = backlog(self.ledger.database)
        for name, by_state in {"jobs": now.jobs, "tasks": now.tasks}.items():
            family = GaugeMetricFamily(f"closebell_{name}", f"The ledger's {name}", labels=["state"])
            for state, count in by_state.items():
                family.add_metric([state], count)
            yield family
        yield GaugeMetricFamily("closebell_busy_workers", "Worker processes that hold a task", now.busy_workers)
        yield GaugeMetricFamily("closebell_oldest_job_seconds", "Age of the oldest unfinished job", now.oldest_seconds)


class _Collected(list[Metric]):
    def collect(self) -> list[Metric]:
        return self
