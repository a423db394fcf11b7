"""The day's zero rates."""

import datetime as dt

import polars as pl

from closebell.errors import InputError, located
from closebell.jobs.jobfile import JobFile
from closebell.readers import LINE, read_curve
from pricing.catalogue import PricingError
from pricing.market.curve import bootstrap, from_zero_rates

OLDEST_CURVE = dt.timedelta(7)


def zero_curve(job: JobFile, name: str, as_of: dt.date) -> pl.DataFrame:
    curves = job.read(read_curve, name)
    rates = curves.frame
    if rates["date"].is_not_null().any():
        day = rates.select(pl.col("date").filter(pl.col("date") <= as_of).max()).item()
        if day is None or as_of - day > OLDEST_CURVE:
            span = f"{rates['date'].min()!s} to {rates['date'].max()!s}"
            raise InputError(
                f"there is no curve for {as_of} or the week before; its dates run from {span}", curves.path
            )
        if day < as_of:
            job.warnings.append(located(f"there is no curve for {as_of}, so that of {day} is used", curves.path))
        before = rates.filter(pl.col("date") < day).filter(pl.col("date") == pl.col("date").max())["tenor"]
        rates = rates.filter(date=day)
        if lacking := [tenor for tenor in before if tenor not in rates["tenor"]]:
            cause = f"the curve of {day} lacks {', '.join(lacking)}, which the one before it has"
            job.warnings.append(located(cause, curves.path, rates[LINE][0]))
    try:
        if rates["basis"][0] == "zero":
            return pl.DataFrame(from_zero_rates(as_of, rates.select("tenor", "rate").rows())._asdict())
        return pl.DataFrame(bootstrap(as_of, rates.select("tenor", "rate", "basis").rows())._asdict())
    except (PricingError, OverflowError, ValueError) as error:
        raise InputError(f"no curve can be built: {error}", curves.path, rates[LINE][0]) from None
