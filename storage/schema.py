"""The ledger's tables. A change here needs a migration, and a test holds the two equal."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

JOB_STATES = ("queued", "running", "done", "failed", "cancelled")
TASK_STATES = ("ready", "running", "done", "failed", "cancelled")

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


class Instant(sa.TypeDecorator[dt.datetime]):
    """A time in UTC, on SQLite too, which keeps no zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: dt.datetime | None, dialect: sa.Dialect) -> dt.datetime | None:
        return value and (value.astimezone(dt.UTC) if value.tzinfo else value.replace(tzinfo=dt.UTC))


def _job_id(primary_key: bool = False) -> sa.Column[str]:
    reference = sa.ForeignKey("jobs.id", ondelete="CASCADE")
    return sa.Column("job_id", sa.Text, reference, nullable=False, primary_key=primary_key)


def _partial_index(name: str, column: str, where: str, unique: bool = False) -> sa.Index:
    """Postgres gets the same condition from its migration. To name it here would import that dialect in every run."""
    return sa.Index(name, column, unique=unique, sqlite_where=sa.text(where))


def _result_rows(name: str, *columns: sa.Column[Any]) -> sa.Table:
    """With no foreign key, whose check would double the time that loading takes."""
    job_id = sa.Column("job_id", sa.Text, primary_key=True)
    line = sa.Column("line", sa.Integer, primary_key=True, autoincrement=False)
    return sa.Table(name, metadata, job_id, line, *columns, sqlite_with_rowid=False)


def _columns(kind: type[sa.types.TypeEngine[Any]], names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


# JSON columns are `json` on Postgres, not `jsonb`, which would reorder keys and rewrite numbers.
jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("stage", sa.Text),  # the last one whose tasks were made
    sa.Column("request", sa.JSON, nullable=False),
    sa.Column("inputs", sa.JSON, nullable=False),  # table name -> blob hash
    sa.Column("results", sa.JSON(none_as_null=True)),  # table name -> the hashes of its parts
    sa.Column("fingerprint", sa.Text, nullable=False, index=True),  # of name, request and inputs
    sa.Column("version", sa.Text, nullable=False),
    sa.Column("reuse", sa.Boolean, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("created_at", Instant, nullable=False, index=True),
    sa.Column("finished_at", Instant),
    sa.Column("priority", sa.Integer, nullable=False, server_default="5"),
    sa.Column("owner", sa.Text, nullable=False, server_default=""),
    sa.Column("planned_at", Instant),  # when a scheduler last moved it on
    sa.Column("idempotency_key", sa.Text),
    sa.Index("ix_jobs_idempotency_key", "idempotency_key", "owner", unique=True),
    sa.CheckConstraint(f"state IN {JOB_STATES}", name="state"),
)

tasks = sa.Table(
    "tasks",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    _job_id(),
    sa.Column("stage", sa.Text, nullable=False),
    sa.Column("part", sa.Integer, nullable=False),
    sa.Column("work", sa.JSON, nullable=False),
    sa.Column("key", sa.Text, index=True),  # of the work and the code that did it; set with the outputs
    sa.Column("outputs", sa.JSON(none_as_null=True)),  # table name -> blob hash
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("attempt", sa.Integer, nullable=False),  # counts claims; only the latest may commit
    sa.Column("strikes", sa.Integer, nullable=False),  # counts errors and lost leases
    sa.Column("worker", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("offered_at", Instant),  # set only while its id is on its way to a worker
    sa.Column("started_at", Instant),
    sa.Column("lease_until", Instant),
    sa.Column("finished_at", Instant),
    sa.UniqueConstraint("job_id", "stage", "part"),
    sa.Index("ix_tasks_state", "state", "job_id", "part"),
    _partial_index("ix_tasks_offered_at", "offered_at", "offered_at IS NOT NULL"),
    sa.CheckConstraint(f"state IN {TASK_STATES}", name="state"),
    sqlite_autoincrement=True,  # a message that outlives its task must never name another
)

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("hash", sa.Text, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

job_blobs = sa.Table(
    "job_blobs",
    metadata,
    _job_id(primary_key=True),
    sa.Column("hash", sa.Text, sa.ForeignKey("blobs.hash"), primary_key=True, index=True),
)

tokens = sa.Table(
    "tokens",
    metadata,
    sa.Column("hash", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("created_at", Instant, nullable=False),
    sa.Column("revoked_at", Instant),
    _partial_index("ix_tokens_name", "name", "revoked_at IS NULL", unique=True),
)

_OF_A_FIT = "underlying model"

_CALIBRATION_ROWS = {
    "fits": _result_rows(
        "fit_results",
        *_columns(sa.Integer, "fit rank quotes"),
        *_columns(sa.Text, f"{_OF_A_FIT} status error message"),
        *_columns(sa.Date, "expiry"),
        *_columns(sa.Double, "t rmse objective max_error vol_rmse inside_spread"),
        *_columns(sa.Boolean, "converged"),
    ),
    "parameters": _result_rows(
        "fit_parameter_results",
        *_columns(sa.Integer, "fit"),
        *_columns(sa.Text, f"{_OF_A_FIT} name"),
        *_columns(sa.Double, "value se leeway"),
        *_columns(sa.Boolean, "held on_bound determined"),
    ),
}

_CURVE_ROWS = {
    "curve_fit": _result_rows(
        "curve_fit_results",
        *_columns(sa.Text, "basis tenor"),
        *_columns(sa.Date, "start_date end_date"),
        *_columns(sa.Double, "t quote repriced error convexity discount"),
    ),
    "curve_points": _result_rows(
        "curve_point_results",
        *_columns(sa.Date, "date"),
        *_columns(sa.Double, "t discount zero forward par_rate"),
        *_columns(sa.Boolean, "node"),
    ),
}

_MEASURES = "value delta gamma vega theta rho"

_RISK_ROWS = {
    "positions": _result_rows(
        "position_results",
        *_columns(sa.Text, "id book underlying status error method"),
        *_columns(sa.Double, f"price {_MEASURES}"),
    ),
    "totals": _result_rows(
        "total_results",
        *_columns(sa.Text, "book underlying"),
        *_columns(sa.Integer, "positions missing"),
        *_columns(sa.Double, f"{_MEASURES} delta_cash"),
    ),
    "explain": _result_rows(
        "explain_results",
        *_columns(sa.Text, "id book underlying status change"),
        *_columns(sa.Double, "total theta delta gamma vega rho trades residual"),
    ),
    "limits": _result_rows(
        "limit_results",
        *_columns(sa.Text, "status name measure book underlying"),
        *_columns(sa.Double, "confidence value min max usage"),
    ),
    "var": _result_rows(
        "var_results",
        *_columns(sa.Text, "book"),
        *_columns(sa.Double, "confidence var es"),
        *_columns(sa.Integer, "missing"),
    ),
}


def _of_fit(name: str, *columns: sa.Column[Any]) -> sa.Table:
    return _result_rows(name, *_columns(sa.Integer, "fit"), *_columns(sa.Text, "series"), *columns)


_BANDS = "mean sd q05 q50 q95 vol vol_q05 vol_q95"

_ESTIMATE_ROWS = {
    "fits": _of_fit(
        "estimate_results",
        *_columns(sa.Date, "first_date last_date"),
        *_columns(sa.Text, "model filter method status error message"),
        *_columns(sa.Double, "loglik loglik_se"),
        *_columns(sa.Boolean, "converged best"),
        *_columns(sa.Integer, "observations collapses"),
    ),
    "parameters": _of_fit(
        "parameter_results",
        *_columns(sa.Text, "name"),
        *_columns(sa.Double, "value se q025 q975 rhat ess"),
        *_columns(sa.Boolean, "held on_bound"),
    ),
    "states": _of_fit(
        "state_results",
        *_columns(sa.Date, "date"),
        *_columns(sa.Double, f"{_BANDS} ess own_mean own_sd observed predicted_mean predicted_sd residual log_density"),
    ),
    "smoothed": _of_fit("smoothed_results", *_columns(sa.Date, "date"), *_columns(sa.Double, _BANDS)),
}

# By kind of job, the result tables that are also kept as rows, for users to query.
RESULT_ROWS = {
    "risk": _RISK_ROWS | _CALIBRATION_ROWS,
    "calibrate": _CALIBRATION_ROWS | _CURVE_ROWS,
    "estimate": _ESTIMATE_ROWS,
}
