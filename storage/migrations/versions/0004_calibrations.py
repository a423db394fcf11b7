"""The rows of fits to option quotes, and of their parameters."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

TABLES = {
    "fit_results": [
        (sa.Integer, "fit rank quotes"),
        (sa.Text, "underlying model status error message"),
        (sa.Date, "expiry"),
        (sa.Double, "t rmse objective max_error vol_rmse inside_spread"),
        (sa.Boolean, "converged"),
    ],
    "fit_parameter_results": [
        (sa.Integer, "fit"),
        (sa.Text, "underlying model name"),
        (sa.Double, "value se leeway"),
        (sa.Boolean, "held on_bound determined"),
    ],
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
