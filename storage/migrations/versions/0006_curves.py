"""The rows of a curve, and of the quotes that it was built from."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

TABLES = {
    "curve_fit_results": [
        (sa.Text, "basis tenor"),
        (sa.Date, "start_date end_date"),
        (sa.Double, "t quote repriced error convexity discount"),
    ],
    "curve_point_results": [(sa.Date, "date"), (sa.Double, "t discount zero forward par_rate"), (sa.Boolean, "node")],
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
