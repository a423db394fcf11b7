"""The rows that explain a risk job's change in value, and those of its limits."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

TABLES = {
    "explain_results": [
        (sa.Text, "id book underlying status change"),
        (sa.Double, "total theta delta gamma vega rho trades residual"),
    ],
    "limit_results": [(sa.Text, "status name measure book underlying"), (sa.Double, "confidence value min max usage")],
}


def upgrade() -> None:
    for table, groups in TABLES.items():
        op.create_table(
            table,
            sa.Column("job_id", sa.Text, nullable=False),
            sa.Column("line", sa.Integer, nullable=False, autoincrement=False),
            *(sa.Column(name, kind) for kind, names in groups for name in names.split()),
            sa.PrimaryKeyConstraint("job_id", "line"),
            sqlite_with_rowid=False,
        )
