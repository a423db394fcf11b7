"""Priorities, owners, idempotency keys and tokens; and indexes that keep dispatch as quick in a full ledger."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("jobs", sa.Column("priority", sa.Integer, nullable=False, server_default="5"))
    op.add_column("jobs", sa.Column("owner", sa.Text, nullable=False, server_default=""))
    op.add_column("jobs", sa.Column("planned_at", TIME))
    op.add_column("jobs", sa.Column("idempotency_key", sa.Text))
    op.create_index("ix_jobs_idempotency_key", "jobs", ["idempotency_key", "owner"], unique=True)

    op.execute("UPDATE tasks SET offered_at = NULL WHERE offered_at IS NOT NULL")
    offered = sa.text("offered_at IS NOT NULL")
    op.create_index("ix_tasks_offered_at", "tasks", ["offered_at"], postgresql_where=offered, sqlite_where=offered)
    op.drop_index("ix_tasks_state")
    op.create_index("ix_tasks_state", "tasks", ["state", "job_id", "part"])

    op.create_table(
        "tokens",
        sa.Column("hash", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME),
        sa.PrimaryKeyConstraint("hash"),
    )
    live = sa.text("revoked_at IS NULL")
    op.create_index("ix_tokens_name", "tokens", ["name"], unique=True, postgresql_where=live, sqlite_where=live)
