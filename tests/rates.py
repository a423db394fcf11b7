"""Interest rates as QuantLib has them."""

import QuantLib as ql


def as_ql(date):
    return ql.Date(date.day, date.month, date.year)
