"""The curve of a calibrate job on rates, and the quotes that its models are fitted to."""

import datetime as dt
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from pricing.blas import one_blas_thread
from pricing.calibration.rate_options import Option, Options
from pricing.calibration.rate_targets import Rates, RateTargets, by_the_day
from pricing.kernels.jit import Vector
from pricing.market.curve import YEAR
from pricing.rates.constructions import CONSTRUCTIONS, Built
from pricing.rates.dates import as_dates, months_later, years_from
from riskengine.market.curves import as_quotes
from riskengine.rows import floats
from riskengine.tables import Tables, notes
from workers.calibrate import tables
from workers.calibrate.settings import RateSettings
from workers.calibrate.tables import conformed

UNDERLYING = "rates"
MISSED = 1e-10  # a rate that is repriced no better is remarked on
MOST_VOL = 0.1  # normal: one above it comes from a price in the wrong unit
MOST_NOTES = 5


class RateMarket:
    """The curve that a job's quotes build, with the rates and options that its models are fitted to."""

    def __init__(self, quotes: pl.DataFrame, settings: RateSettings) -> None:
        """The quotes are as RATE_TARGETS."""
        self.settings = settings
        self.rates, self.options = (quotes.filter(pl.col("rate").is_null() == own) for own in (False, True))
        self.pillars = as_quotes(self.rates.rename({"instrument": "basis"}))
        self.built = CONSTRUCTIONS[settings.construction](settings.as_of, self.pillars, settings.conventions)

    @functools.cached_property
    def targets(self) -> RateTargets:
        as_of, conventions = self.settings.as_of, self.settings.conventions
        fitted, quoted = slice(None if self.settings.fit_rates else 0), self.options.select(Option._fields).rows()
        options = Options(as_of, [Option(*row) for row in quoted], conventions, by_the_day(self.built.curve))
        rates = Rates(as_of, self.pillars[fitted], conventions, self.settings.clock)
        return RateTargets(rates, self.built.repriced[fitted], options)

    def residuals(self, prices: Vector, fit: int, model: str) -> pl.DataFrame:
        """`vol` is normal. A model price with no time value has the volatility 0."""
        rates, options = self.targets.rates, self.targets.options
        model_rates, prices = np.split(prices, [len(rates.t)])
        vols = np.nan_to_num(options.implied("normal", prices).sigma)
        of_rates = {"t": rates.t, "model_rate": model_rates, "error": model_rates - rates.quoted}
        of_options = {name: getattr(options, name) for name in ("t", "forward", "strike", "price", "vol")}
        of_options |= {"model_price": prices, "error": prices - options.price}
        of_options |= {"model_vol": vols, "vol_error": vols - options.vol}
        of_options["right"] = pl.Series(
            np.array(["receiver", "straddle", "payer"])[np.sign(options.sides).astype(int) + 1]
        )
        for name, own in (("black_vol", options.price), ("model_black_vol", prices)):
            of_options[name] = options.implied("black", own).sigma
        parts = self.rates.head(len(rates.t)).with_columns(**of_rates), self.options.with_columns(**of_options)
        table = pl.concat(conformed(part, tables.RATE_RESIDUALS) for part in parts)
        return table.with_columns(fit=pl.lit(fit, pl.Int64), underlying=pl.lit(UNDERLYING), model=pl.lit(model))

    @staticmethod
    def errors(residuals: pl.DataFrame) -> dict[str, Any]:
        rates, options = residuals.drop_nulls("rate"), residuals.drop_nulls("price")
        figures: dict[str, Any] = {"quotes": residuals.height}
        for mean, most, errors in (
            ("rmse", "max_error", floats(residuals, "error")),
            ("vol_rmse", "max_vol_error", floats(options, "vol_error")),
        ):
            figures |= {mean: np.sqrt(np.mean(errors**2)), most: np.abs(errors).max()} if len(errors) else {}
        if rates.height:
            figures["rate_rmse"] = np.sqrt(np.mean(floats(rates, "error") ** 2))
        if (quoted := np.append(floats(rates, "rate"), floats(options, "price"))).all():
            figures["ssre"] = np.square(floats(residuals, "error") / quoted).sum()
        return figures


@one_blas_thread()
def build(*, settings: RateSettings, curve_quotes: pl.DataFrame, rate_options: pl.DataFrame | None = None) -> Tables:
    """Build the curve, and choose the options that can be fitted on it."""
    given = [curve_quotes.rename({"basis": "instrument"}), *([] if rate_options is None else [rate_options])]
    market = RateMarket(pl.concat(conformed(part, tables.RATE_TARGETS) for part in given), settings)
    options, fit = market.options.with_columns(reason=_reasons(market.targets.options)), _fit(market)
    kept, dropped = options.filter(pl.col("reason").is_null()).drop("reason"), options.drop_nulls("reason")
    error = "none of the options can be fitted: see dropped.csv" if options.height and kept.is_empty() else None
    periods = len(market.targets.options.owners)
    return {
        "targets": pl.concat([market.rates, kept]),
        "surfaces": pl.DataFrame([(None, periods, kept.height, error)], tables.SURFACES.schema, orient="row"),
        "dropped": conformed(dropped, tables.RATE_DROPPED),
        "curve_fit": fit,
        "curve_points": _points(settings.as_of, market.built),
        "notes": notes(_remarks(fit, dropped)),
    }


def _reasons(options: Options) -> pl.Series:
    faults = {
        "expired": options.t == 0,
        "not_lognormal": np.isnan(options.price),
        "below_intrinsic": options.price < options.intrinsic * (1 - 1e-12),
        "worthless": ~(options.price - options.intrinsic > 1e-10) | np.isnan(options.vol),
        "implausible": options.vol > MOST_VOL,
    }
    return pl.Series(np.select(list(faults.values()), list(faults), "").tolist(), dtype=pl.String).replace("", None)


def _fit(market: RateMarket) -> pl.DataFrame:
    built, quote = market.built, floats(market.rates, "rate")
    starts, ends = (np.array([one.dates[at] for one in built.held]) for at in (0, -1))
    t, shares = years_from(market.settings.as_of, ends), np.array([one.convexity for one in built.held])
    columns = {
        "basis": market.rates["instrument"],
        "tenor": market.rates["tenor"],
        "start_date": starts,
        "end_date": ends,
    }
    columns |= {"t": t, "quote": quote, "repriced": built.repriced, "error": built.repriced - quote}
    columns["convexity"] = shares * (quote + 1 / np.array([one.accruals.sum() for one in built.held]))
    columns["discount"] = built.curve.discount(t)
    return conformed(pl.DataFrame(columns), tables.CURVE_FIT).sort("t", maintain_order=True)


def _points(as_of: dt.date, built: Built) -> pl.DataFrame:
    """At every node and month. `forward` is the continuous rate of the day before, or of the first day."""
    today, curve = as_dates(as_of), built.curve
    nodes = today + np.append(0, np.round(curve.nodes.t * YEAR).astype(int))
    months = months_later(today, np.arange(round(12 * curve.nodes.t[-1]) + 1))
    dates = np.union1d(nodes, months[months < nodes[-1]])
    t = years_from(as_of, dates)
    later = np.maximum(t, 1 / YEAR)
    logs, before = curve.log_discount(later), curve.log_discount(later - 1 / YEAR)
    columns = {
        "date": dates,
        "t": t,
        "discount": curve.discount(t),
        "zero": -logs / later,
        "forward": (before - logs) * YEAR,
    }
    columns |= {"par_rate": np.array([built.par_rates.get(date, np.nan) for date in dates.tolist()])}
    return conformed(pl.DataFrame(columns | {"node": np.isin(dates, nodes)}), tables.CURVE_POINTS)


def _remarks(fit: pl.DataFrame, dropped: pl.DataFrame) -> Iterator[str]:
    for row in fit.filter(pl.col("error").abs() > MISSED).head(MOST_NOTES).to_dicts():
        missed = f"the {row['tenor']} {row['basis']} is missed by {1e4 * row['error']:.3g} bp"
        yield f"{missed}, as deposits and futures make the curve up to its end"
    for (reason,), rows in dropped.group_by("reason", maintain_order=True):
        first = rows.row(0, named=True)
        name = " x ".join(filter(None, (first["expiry"], first["tenor"])))
        others = f" and {rows.height - 1:,} more" * (rows.height > 1)
        yield f"left out as {reason.replace('_', ' ')}: the {name} {first['instrument']}{others}; see dropped.csv"
