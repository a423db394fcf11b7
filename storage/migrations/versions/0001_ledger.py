"""Jobs, tasks, blobs, and the rows of risk results."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True)


def required(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names.split()]


def optional(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


def of_a_job() -> sa.Column[str]:
    return sa.Column("job_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False)


def upgrade() -> None:
    op.create_table(
        "jobs",
        *required(sa.Text, "id kind name state fingerprint version"),
        *required(sa.JSON, "request inputs"),
        *required(sa.Boolean, "reuse"),
        *required(TIME, "created_at"),
        *optional(sa.Text, "stage error"),
        *optional(sa.JSON, "results"),
        *optional(TIME, "finished_at"),
        sa.PrimaryKeyConstraint("id"),
        sa.CheckConstraint("state IN ('queued', 'running', 'done', 'failed', 'cancelled')", name="state"),
    )
    op.create_table(
        "tasks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        of_a_job(),
        *required(sa.Text, "stage state"),
        *required(sa.Integer, "part attempt strikes"),
        *required(sa.JSON, "work"),
        *optional(sa.Text, "key worker error"),
        *optional(sa.JSON, "outputs"),
        *optional(TIME, "offered_at started_at lease_until finished_at"),
        sa.UniqueConstraint("job_id", "stage", "part"),
        sa.CheckConstraint("state IN ('ready', 'running', 'done', 'failed', 'cancelled')", name="state"),
        sqlite_autoincrement=True,
    )
    op.create_table("blobs", sa.Column("hash", sa.Text, primary_key=True), *required(sa.LargeBinary, "data"))
    if op.get_bind().dialect.name == "postgresql":  # doubles do not compress, and trying costs two thirds of the speed
        op.execute("ALTER TABLE blobs ALTER COLUMN data SET STORAGE EXTERNAL")
    op.create_table(
        "job_blobs",
        of_a_job(),
        sa.Column("hash", sa.Text, sa.ForeignKey("blobs.hash"), nullable=False),
        sa.PrimaryKeyConstraint("job_id", "hash"),
    )
    for table, *columns in (
        ("jobs", "state"),
        ("jobs", "fingerprint"),
        ("jobs", "created_at"),
        ("tasks", "key"),
        ("tasks", "state", "job_id", "id"),
        ("job_blobs", "hash"),
    ):
        op.create_index(f"ix_{table}_{columns[0]}", table, columns)

    measures = "value delta gamma vega theta rho"
    for table, texts, counts, numbers in (
        ("position_results", "id book underlying status error method", "", f"price {measures}"),
        ("total_results", "book underlying", "positions missing", f"{measures} delta_cash"),
        ("var_results", "book", "missing", "confidence var es"),
    ):
        op.create_table(
            table,
            *required(sa.Text, "job_id"),
            *required(sa.Integer, "line"),
            *optional(sa.Text, texts),
            *optional(sa.Integer, counts),
            *optional(sa.Double, numbers),
            sa.PrimaryKeyConstraint("job_id", "line"),
            sqlite_with_rowid=False,
        )
