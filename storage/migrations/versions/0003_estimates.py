"""The rows of estimate jobs: fits, their parameters, and filtered and smoothed states."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

BANDS = "mean sd q05 q50 q95 vol vol_q05 vol_q95"
TABLES = {
    "estimate_results": [
        (sa.Date, "first_date last_date"),
        (sa.Text, "model filter method status error message"),
        (sa.Double, "loglik loglik_se"),
        (sa.Boolean, "converged best"),
        (sa.Integer, "observations collapses"),
    ],
    "parameter_results": [(sa.Text, "name"), (sa.Double, "value se q025 q975 rhat ess"), (sa.Boolean, "held on_bound")],
    "state_results": [
        (sa.Date, "date"),
        (sa.Double, f"{BANDS} ess own_mean own_sd observed predicted_mean predicted_sd residual log_density"),
    ],
    "smoothed_results": [(sa.Date, "date"), (sa.Double, BANDS)],
}


def upgrade() -> None:
    for table, groups in TABLES.items():
        op.create_table(
            table,
            sa.Column("job_id", sa.Text, nullable=False),
            sa.Column("line", sa.Integer, nullable=False, autoincrement=False),
            sa.Column("fit", sa.Integer),
            sa.Column("series", sa.Text),
            *(sa.Column(name, kind) for kind, names in groups for name in names.split()),
            sa.PrimaryKeyConstraint("job_id", "line"),
            sqlite_with_rowid=False,
        )
