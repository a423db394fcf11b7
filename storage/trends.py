"""Result rows across the days of the jobs that share a name. Rows come in the order in which their jobs came."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from storage.activity import Rows, fetch
from storage.database import Database
from storage.schema import RESULT_ROWS, jobs

_VAR = RESULT_ROWS["risk"]["var"]
_AS_OF = jobs.c.request["as_of"].as_string()
_OF_JOB = jobs.c.id.label("job"), jobs.c.created_at


def _names(database: Database, *tables: sa.Table) -> list[str]:
    """Of the jobs that have rows in any of the tables, the last used first."""
    has_rows = sa.or_(*(sa.exists().where(table.c.job_id == jobs.c.id) for table in tables))
    query = sa.select(jobs.c.name).where(has_rows).group_by(jobs.c.name).order_by(sa.func.max(jobs.c.created_at).desc())
    return [row["name"] for row in fetch(database, query)]


def var_names(database: Database) -> list[str]:
    return _names(database, _VAR)


def var_books(database: Database, name: str) -> list[str]:
    query = sa.select(_VAR.c.book).distinct().where(_VAR.c.job_id == jobs.c.id, jobs.c.name == name)
    return sorted(row["book"] for row in fetch(database, query))


def var_rows(database: Database, name: str, book: str) -> Rows:
    query = sa.select(_AS_OF.label("date"), *_OF_JOB, *_VAR.c["confidence", "var", "es", "missing"])
    query = query.where(_VAR.c.job_id == jobs.c.id, jobs.c.name == name, _VAR.c.book == book)
    return fetch(database, query.order_by(jobs.c.created_at, _VAR.c.line))


class Fits(NamedTuple):
    """One kind of fit, whose rows with the same values of `subject` are of one thing on different days."""

    fits: sa.Table
    parameters: sa.Table
    subject: Mapping[str, sa.ColumnElement[Any]]
    day: sa.ColumnElement[Any]
    score: str
    counts: sa.ColumnElement[bool]

    def _named(self, name: str) -> sa.ColumnElement[bool]:
        return (self.fits.c.job_id == jobs.c.id) & (jobs.c.name == name) & self.counts

    def subjects(self, database: Database, name: str) -> Rows:
        query = sa.select(*(column.label(key) for key, column in self.subject.items())).distinct()
        return fetch(database, query.select_from(self.fits).where(self._named(name)))

    def rows(self, database: Database, name: str, subject: Mapping[str, Any]) -> Rows:
        """One for each parameter of each fit."""
        fits, parameters = self.fits.c, self.parameters.c
        query = sa.select(
            self.day.label("date"), *_OF_JOB, *fits[self.score, "converged"], *parameters["name", "value"]
        )
        query = query.where(self._named(name), *(self.subject[key] == value for key, value in subject.items()))
        query = query.where(parameters.job_id == fits.job_id, parameters.fit == fits.fit)
        return fetch(database, query.order_by(jobs.c.created_at, parameters.line))


def _to_quotes() -> Fits:
    """Of calibrate and risk jobs. The fit of one expiry goes by its date, or by its years if it has no date."""
    fits, parameters = (RESULT_ROWS["calibrate"][name] for name in ("fits", "parameters"))
    years = sa.case((fits.c.expiry.is_(None), fits.c.t))
    subject = {"underlying": fits.c.underlying, "model": fits.c.model, "expiry": fits.c.expiry, "t": years}
    return Fits(fits, parameters, subject, _AS_OF, "rmse", fits.c.status == "ok")


def _to_histories() -> Fits:
    fits, parameters = (RESULT_ROWS["estimate"][name] for name in ("fits", "parameters"))
    return Fits(fits, parameters, dict(fits.c["series", "model"].items()), fits.c.last_date, "loglik", fits.c.best)


FITS = _to_quotes(), _to_histories()


def fit_names(database: Database) -> list[str]:
    return _names(database, *(kind.parameters for kind in FITS))
