"""The ledger: jobs, tasks and results in SQLite or Postgres."""
