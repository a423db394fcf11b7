"""The tasks of a calibrate job on rates: its curve, and then the same stages as for any other fit."""

from dataclasses import replace

from pricing.calibration.rate_targets import priced_by
from pricing.costs import RATE_EVALUATION_SECONDS
from scheduler.calibrate.request import CalibrateRequest
from scheduler.calibrate.stages import Fits
from scheduler.stage import Stage
from workers.calibrate.rate_market import UNDERLYING
from workers.calibrate.settings import Fit, RateSettings


def _settings(request: CalibrateRequest) -> RateSettings:
    assert request.as_of  # a job on rates is refused without it
    return RateSettings(
        as_of=request.as_of,
        conventions=request.curve_settings.settled(),
        construction=request.construction,
        clock=request.clock,
        fit_rates=request.fits_rates(request.models or []),
        option_weight=request.option_weight,
    )


def build_curve(request: CalibrateRequest, stage: Stage) -> None:
    """Add the task that builds the curve and cleans the options on it."""
    quotes, options = stage.given("curve_quotes"), stage.given("rate_options")
    stage.add("curve", settings=_settings(request), curve_quotes=quotes, rate_options=options)


class RateFits(Fits):
    """The fits of a job on rates: one for each model, to the one curve and its options."""

    def __init__(self, request: CalibrateRequest, stage: Stage) -> None:
        super().__init__(request, request.accuracy, request.seed, stage, lambda _: request.models or [])
        self.job = replace(self.job, rates=_settings(request))

    def _cleaned(self) -> list[tuple[str, dict[str, str]]]:
        return [(UNDERLYING, outputs) for _, outputs in self.stage.earlier("market")]

    def _seconds(self, fit: Fit, thinned: bool) -> float:
        return RATE_EVALUATION_SECONDS + priced_by(fit.model, thinned).seconds[0] * max(fit.expiries, 1)
