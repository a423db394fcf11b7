"""Portfolios, markets, scenarios and measures, in one process. It knows no files, jobs, tasks or SQL."""
