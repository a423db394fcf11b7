"""The tasks of a calibrate job on rates: its curve, and then the same stages as for any other fit."""

from typing import Any

from pricing.calibration.rate_targets import priced_by
from scheduler.calibrate.request import CalibrateRequest
from scheduler.calibrate.stages import Fits, Piece
from scheduler.stage import Stage
from workers.calibrate.rate_market import UNDERLYING

CALL_SECONDS = 5e-4


def _settings(request: CalibrateRequest) -> dict[str, Any]:
    """Those of a RateMarket."""
    own = {
        "conventions": request.curve_settings.settled()._asdict(),
        "fit_rates": request.fits_rates(request.models or []),
    }
    return own | request.model_dump(mode="json", include={"as_of", "construction", "clock", "option_weight"})


def build_curve(request: CalibrateRequest, stage: Stage) -> None:
    tables = {name: stage.given(name) for name in ("curve_quotes", "rate_options")}
    stage.add("curve", {"underlying": UNDERLYING, "rates": _settings(request)}, **tables)


class RateFits(Fits):
    cleaned_by = "curve"

    def __init__(self, request: CalibrateRequest, stage: Stage) -> None:
        super().__init__(request, request.accuracy, request.seed, stage, lambda _: request.models or [])
        self._rates = _settings(request)

    def _shared(self) -> dict[str, Any]:
        return super()._shared() | {"rates": self._rates}

    def _seconds(self, fit: Piece, thinned: bool) -> float:
        return CALL_SECONDS + priced_by(fit["model"], thinned).seconds[0] * max(int(fit["expiries"]), 1)
