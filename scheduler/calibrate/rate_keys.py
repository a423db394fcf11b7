"""The keys of a calibrate job that are about curves and models of rates."""

from collections.abc import Sequence
from typing import Literal

import polars as pl
from pydantic import Field

from pricing.calibration.rate_targets import Clock
from pricing.rates.catalogue import RATE_MODELS
from pricing.rates.constructions import Construction
from riskengine.sections import KeyFault, Section, Several
from riskengine.tables import Tables
from scheduler.curves import CurveSettings


class RateKeys(Section):
    conventions: CurveSettings = CurveSettings.model_construct()
    construction: Construction = "bootstrap"
    fit_to: Several[Literal["rates", "options"]] | None = None
    option_weight: float = Field(default=1.0, ge=1e-6, le=1e6)
    clock: Clock = "act/365"

    @property
    def curve_settings(self) -> CurveSettings:
        """The book's deposits have months of 30 days."""
        given = self.conventions
        is_open = self.construction == "two_step" and given.market == "plain" and given.thirty_day_months is None
        return given.model_copy(update={"thirty_day_months": True}) if is_open else given

    def fits_rates(self, models: Sequence[str]) -> bool:
        return "rates" in self.fit_to if self.fit_to else not all(RATE_MODELS[one].takes_curve for one in models)

    def check_tables(self, models: Sequence[str], objective: str, tables: Tables) -> None:
        if self.fit_to and ("options" in self.fit_to) != ("rate_options" in tables):
            lacking = "options" in self.fit_to
            raise KeyFault("fit_to", "the job has no rate_options" if lacking else "it leaves rate_options unused")
        for model in (one for one in models if RATE_MODELS[one].takes_curve and "rate_options" not in tables):
            raise KeyFault("models", f"{model} takes the curve as it is, so it needs rate_options to be fitted to")
        if objective in ("relative", "log") and self.fits_rates(models):
            for tenor, basis in tables["curve_quotes"].filter(pl.col("rate").abs() < 1e-8)["tenor", "basis"].rows():
                raise KeyFault("objective", f"the {tenor} {basis} is quoted at zero, so it has no {objective} error")
